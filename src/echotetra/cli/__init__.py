"""The ``echotetra`` command. Nothing is computed here."""

import gc
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from echotetra.support.errors import EchotetraError, EchotetraWarning, InputError
from echotetra.support.progress import one_job
from echotetra.support.wording import ON_COMMAND_LINE

_MOST_WARNINGS = 10
_ENDING = 60
# Python's own 700 cost a second while a large catalogue is read.
_OBJECTS_BETWEEN_SEARCHES = 200_000
_IN_REPORT = re.compile("^left out: |: skipped, because ")
# Each file's list of unread lines must be seen.
_LISTS_LINES = " left out: "


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    as_before = ON_COMMAND_LINE.set(True)
    try:
        return _run(argv)
    except KeyboardInterrupt:
        return 130
    finally:
        ON_COMMAND_LINE.reset(as_before)


def _run(argv: Sequence[str] | None) -> int:
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal cannot show is no reason to lose the result.
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    with _loading(is_program=argv is None):
        from echotetra.cli.grammar.parser import parse

        arguments = parse(argv)
        # Only now, so that help and usage errors do not wait for astropy.
        from echotetra.cli import inputs, output, patterns

        command = import_module(f"echotetra.cli.commands.{arguments.command}")

    try:
        with warnings.catch_warnings(record=True) as caught, one_job(), inputs.reading(arguments):
            warnings.simplefilter("always", EchotetraWarning)
            inputs.check_names(arguments)
            patterns.expand_patterns(arguments)
            output.check_targets(arguments)
            report = command.run(arguments)
            output.write_files(report, arguments)
            body = report.data() if arguments.json else list(report.text())
        _print(output.render(body, _distinct(caught)))
    except output.UsageError as error:
        program = f"echotetra {arguments.command}"
        print(f"{program}: error: {error}\nTry '{program} --help'.", file=sys.stderr)
        return 2
    except EchotetraError as error:
        # A warning on the way may name the cause.
        _show(_distinct(caught))
        print(f"echotetra: error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("echotetra: error: the input does not fit in memory", file=sys.stderr)
        return 1
    # A report has its own section for these.
    _show([said for said in _distinct(caught) if arguments.json or not _IN_REPORT.search(said)])
    return 0


def _print(report: str) -> None:
    try:
        print(report, flush=True)
    except OSError as error:
        # Python would complain again when it closes the stream.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # whose reader has just had enough
            raise InputError(f"cannot be written: {error.strerror}", "standard output") from None


@contextmanager
def _loading(is_program: bool) -> Iterator[None]:
    """Around the imports of a program, which a library's caller is spared."""
    if not is_program:
        yield
        return
    # Modules last as long as the program, so searching them for garbage only takes time.
    gc.disable()
    # An import that is interrupted can raise any error, and there is nothing to tidy up yet.
    on_interrupt = signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    yield
    signal.signal(signal.SIGINT, on_interrupt)
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
    gc.enable()


def _distinct(caught: Sequence[warnings.WarningMessage]) -> list[str]:
    return list(dict.fromkeys(" ".join(str(each.message).split()) for each in caught))


def _merged(messages: list[str]) -> list[str]:
    """Warnings that differ only in their names and figures end alike."""
    alike: dict[str, list[str]] = {}
    for message in messages:
        ending = re.sub(r"[\d.]+", "", message)[-_ENDING:]
        alike.setdefault(message if _LISTS_LINES in message else ending, []).append(message)
    return [
        f"{first} (and {len(rest)} more like it; --json lists all)" if rest else first
        for first, *rest in alike.values()
    ]


def _show(messages: list[str]) -> None:
    messages = _merged(messages)
    if len(messages) > _MOST_WARNINGS:
        messages[_MOST_WARNINGS:] = [f"and {len(messages) - _MOST_WARNINGS} more; --json lists all"]
    for message in messages:
        print(f"echotetra: warning: {message}", file=sys.stderr)
