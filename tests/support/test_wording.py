"""A message names a flag on the command line, and an argument in Python."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import echotetra
from echotetra import InputError, read_observations
from echotetra.support.wording import ARGUMENTS, worded

DAMAGED = "time,station,ra,dec\n2024-03-09T01:00:00,A,100,20\n2024-03-09T01:00:09,A,100,x\n"


def test_one_fault_in_both_wordings(cli):
    Path("night.csv").write_text(DAMAGED)
    assert "--skip-bad" in cli("convert", "night.csv", "-o", "copy.csv").err
    with pytest.raises(InputError, match=r"line 3: .* skip_bad=True"):
        read_observations("night.csv")


def test_names_of_files_stay_as_they_are():
    message = "night--frame.csv and '--frame' and --frames"
    assert worded(message) == message


def test_each_argument_is_one_of_a_public_function():
    functions = filter(inspect.isfunction, (getattr(echotetra, n) for n in echotetra.__all__))
    taken = {name for function in functions for name in inspect.signature(function).parameters}
    assert set(ARGUMENTS.values()) <= taken


def test_no_message_of_the_library_keeps_a_flag():
    package, flags = Path(echotetra.__file__).parent, set()
    for path in set(package.rglob("*.py")) - set(package.glob("cli/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                flags |= set(re.findall(r"(?:^| )(--[a-z][a-z-]+)", worded(node.value)))
    # These two are only ever typed on the command line.
    assert flags == {"--help", "--json"}
