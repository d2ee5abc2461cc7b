"""The files that say what each release added, and how an offer is held against them."""

import json
import textwrap
import tomllib
from pathlib import Path

FOLDER = Path(__file__).parent
_NOTES = {
    "names": "The public names of each module.",
    "bases": "What each class is a kind of.",
    "attributes": "Attributes, properties and operators.",
    "calls": "Parameters as in a def. Those that end in = are optional.",
    "flags": "A flag that ends in = takes one value; otherwise the number follows.",
    "repeatable": "Flags that may be given more than once.",
    "choices": "The values of flags that have a list of them.",
    "required": "What a command cannot do without. These lists may only shrink.",
    "json": "The keys of each object. [] stands for the items of a list.",
    "columns": "The columns of written tables.",
}
# An entry of these sections means nothing in part, so it is recorded whole even when empty.
_WHOLE = ("calls", "required")


def releases():
    return {path.stem: tomllib.loads(path.read_text("utf-8")) for path in FOLDER.glob("*.toml")}


def breaks(released, offer):
    """What a program written for a release would miss, in the sections that the offer has."""
    for section, subjects in offer.items():
        for subject, then in released.get(section, {}).items():
            now = subjects.get(subject)
            if section == "choices" and now is None:
                continue  # the flag now takes any value, or its loss shows under "flags"
            if now is None:
                faults = ["is missing"]
            elif section == "calls":
                faults = _call_breaks(then, now)
            elif section == "required":
                faults = [f"now needs {word}" for word in now if word not in then]
            else:
                faults = [f"lost {word}" for word in then if word not in now]
            yield from (f"{section}: {subject} {fault}" for fault in faults)


def _call_breaks(then, now):
    old_order, old_keywords, old_required, old_rest = _ways_to_call(then)
    order, keywords, required, rest = _ways_to_call(now)
    for place, name in enumerate(old_order):
        if order[place : place + 1] != [name]:
            yield f"no longer takes {name} as argument {place + 1}"
    if "*" in old_rest and len(order) > len(old_order):
        yield f"now takes {order[-1]} out of its further arguments"
    yield from (f"no longer takes {name} by name" for name in sorted(old_keywords - keywords))
    yield from (f"now needs {name}" for name in sorted(required - old_required))
    yield from (f"lost its {stars}arguments" for stars in sorted(old_rest - rest))


def _ways_to_call(words):
    """The names by position, those by keyword, those required, and which of * and ** collect."""
    order, keywords, required, rest, by_position = [], set(), set(), set(), True
    for word in words:
        name = word.strip("*=")
        if word == "/":
            keywords.clear()
        elif word.startswith("*"):
            by_position = False
            rest |= {word.removesuffix(name)} if name else set()
        else:
            order += [name] * by_position
            keywords.add(name)
            required |= set() if word.endswith("=") else {name}
    return order, keywords, required, rest


def additions(earlier, offer):
    """The part of an offer that none of the earlier releases records."""
    added = {}
    for section, subjects in offer.items():
        for subject, now in subjects.items():
            known = [old[section][subject] for old in earlier if subject in old.get(section, {})]
            if section in _WHOLE:
                if now not in known:
                    added.setdefault(section, {})[subject] = now
            elif new := [word for word in now if not any(word in then for then in known)]:
                added.setdefault(section, {})[subject] = new
    return added


def as_toml(version, added):
    lines = [
        f"# What echotetra {version} added. Later releases keep all of it: never edit this file."
    ]
    for section, subjects in added.items():
        lines += ["", f"# {_NOTES[section]}", f"[{section}]"]
        for subject, words in subjects.items():
            key = subject if subject.isidentifier() else json.dumps(subject)
            # A line may break only between the words.
            items = ", ".join(json.dumps(word).replace(" ", "\0") for word in words)
            lines += textwrap.wrap(
                f"{key} = [{items}]", 100, subsequent_indent="    ", break_on_hyphens=False
            )
    return "\n".join(lines).replace("\0", " ") + "\n"
