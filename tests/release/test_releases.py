"""Everything that a release offered is still there, and the check itself tells loss from gain."""

import argparse
import tomllib
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

from tests.release import offered, record


@pytest.mark.parametrize(
    "find",
    [
        offered.python_offer,
        offered.grammar_offer,
        pytest.param(offered.output_offer, marks=pytest.mark.slow),
    ],
)
def test_nothing_released_is_lost(find):
    offer, releases = find(), record.releases()
    assert set(offer) <= set(releases["0.1.0"])
    faults = [f"{name} {f}" for name, old in releases.items() for f in record.breaks(old, offer)]
    assert not faults, "\n".join(faults)


def judge(before, after):
    """Through the file's text, as a real release goes."""
    released = tomllib.loads(record.as_toml("1", record.additions([], before)))
    return "; ".join(record.breaks(released, after))


def module_of(**names):
    return offered.python_offer([SimpleNamespace(__name__="toy", __all__=list(names), **names)])


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        (lambda a, b=1, *, c=2: 0, ""),
        (lambda a=0, b=1, new=3, *, c=2, newer=4: 0, ""),
        (lambda a, b=1, c=2: 0, ""),
        (lambda a, b=1: 0, "no longer takes c by name"),
        (lambda a, b=1, *, c=2, new: 0, "now needs new"),
        (lambda a, b, *, c=2: 0, "now needs b"),
        (lambda a, new=0, b=1, *, c=2: 0, "no longer takes b as argument 2"),
        (lambda a, *, b=1, c=2: 0, "no longer takes b as argument 2"),
        (lambda a, /, b=1, *, c=2: 0, "no longer takes a by name"),
    ],
)
def test_a_call_may_gain_only_optional_parameters(now, fault):
    found = judge(module_of(f=lambda a, b=1, *, c=2: 0), module_of(f=now))
    assert found == (fault and f"calls: f {fault}")


def test_further_arguments_stay():
    before = module_of(f=lambda *files, **options: 0)
    assert not judge(before, module_of(f=lambda *files, new=0, **options: 0))
    assert "lost its **arguments" in judge(before, module_of(f=lambda *files: 0))
    assert "takes new out" in judge(before, module_of(f=lambda new=0, *files, **options: 0))


@dataclass
class Small:
    length: float

    def __post_init__(self):
        self.sigma = 0

    def __len__(self):
        return 1

    def table(self):
        return None


class Large(Small):
    extra = 0


class Changed:
    table = None


def test_names_and_attributes_may_be_added_but_not_removed():
    assert not judge(module_of(Thing=Small), module_of(Thing=Large, NEW=1))
    assert judge(module_of(OLD=1), module_of(NEW=1)) == "names: toy lost OLD"
    found = judge(module_of(Thing=Small), module_of(Thing=Changed))
    for fault in ("lost length", "lost sigma", "lost __len__", "Thing.table is missing"):
        assert fault in found


def grammar_of(**flags):
    parser = argparse.ArgumentParser()
    command = parser.add_subparsers().add_parser("solve")
    for name, options in flags.items():
        command.add_argument(f"--{name}", **options)
    return offered.grammar_offer(parser)


MEAN = {"choices": ["plain", "weighted"], "action": "append"}


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ({"mean": MEAN | {"choices": ["median", "plain", "weighted"]}, "new": {}}, ""),
        ({"mean": MEAN | {"choices": None}}, ""),
        ({"mean": MEAN | {"choices": ["plain"]}}, "choices: solve --mean lost weighted"),
        ({"mean": MEAN | {"nargs": 2}}, "flags: solve lost --mean="),
        ({"mean": MEAN | {"action": "store"}}, "repeatable: solve lost --mean"),
        ({"mean": MEAN, "new": {"required": True}}, "required: solve now needs --new"),
        ({}, "flags: solve lost --mean=; repeatable: solve lost --mean"),
    ],
)
def test_a_command_may_gain_only_optional_flags(now, fault):
    assert judge(grammar_of(mean=MEAN), grammar_of(**now)) == fault


def json_of(*rows):
    subjects = {}
    for subject, key in offered.json_keys({"rows": list(rows)}, "solve"):
        subjects.setdefault(subject, []).append(key)
    return {"json": subjects}


def test_json_may_gain_keys_but_not_lose_them():
    assert not judge(json_of({"a": 1}), json_of({"a": None, "b": {"c": 2}}))
    assert judge(json_of({"a": 1}), json_of({"b": 1})) == "json: solve.rows[] lost a"


def test_the_next_record_holds_only_what_is_new():
    before = module_of(f=lambda a: 0, g=lambda a: 0) | json_of({"a": 1})
    after = module_of(f=lambda a, b=0: 0, g=lambda a: 0, NEW=1) | json_of({"a": 1, "b": 2})
    assert record.additions([before], after) == {
        "names": {"toy": ["NEW"]},
        "calls": {"f": ["a", "b="]},
        "json": {"solve.rows[]": ["b"]},
    }
