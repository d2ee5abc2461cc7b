"""XML an element at a time, with line numbers. It expands no entities and fetches nothing."""

import re
from typing import Protocol

from echotetra.io.source import InputFile

_DEEPEST = 20


class Collector(Protocol):
    def open(self, tag: str, unit: str, line: int) -> None: ...

    def close(self, tag: str, text: str, line: int) -> None:
        """``line`` is where the element began."""


def is_xml(file: InputFile) -> bool:
    return bool(re.match(r"\s*<", file.head))


def holds_element(file: InputFile, tag: str) -> bool:
    return is_xml(file) and bool(re.search(rf"<(\w{{1,20}}:)?{tag}[\s>]".encode(), file.utf8))


def walk_xml(file: InputFile, collector: Collector) -> None:
    """Show the collector every element, by its name without any namespace."""
    from xml.sax import ContentHandler, SAXParseException

    from defusedxml import DefusedXmlException
    from defusedxml.expatreader import create_parser

    parser, handler = create_parser(forbid_dtd=True), ContentHandler()
    lines: list[int] = []
    text: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        lines.append(parser.getLineNumber())
        if len(lines) > _DEEPEST + 1:
            raise file.fault("the XML is nested deeper than any format that is read", lines[-1])
        text.clear()
        collector.open(tag.rpartition(":")[2], attributes.get("units", ""), lines[-1])

    def end(tag: str) -> None:
        collector.close(tag.rpartition(":")[2], "".join(text).strip(), lines.pop())
        text.clear()

    vars(handler).update(startElement=start, endElement=end, characters=text.append)
    parser.setContentHandler(handler)
    try:
        parser.feed(file.text)
        parser.close()
    except SAXParseException as error:
        cause = f"the XML is damaged or truncated: {error.getMessage()}"
        raise file.fault(cause, error.getLineNumber()) from None
    except DefusedXmlException:
        cause = "XML with a DOCTYPE or entities is not read"
        raise file.fault(cause, parser.getLineNumber()) from None
