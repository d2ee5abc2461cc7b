"""The commands in the manual and the README run, and print what they are shown to print."""

import doctest
import re
import shlex
import textwrap
from pathlib import Path

import pytest

import echotetra
from echotetra import examples, plots

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.rst"))]
CONSOLE = re.compile(r"(?s)```console\n(.*?)```|code-block:: console\n\n(.*?)\n(?=\n\S|\Z)")


def commands_on(page):
    for found in CONSOLE.finditer(page.read_text(encoding="utf-8")):
        block = textwrap.dedent(found[1] or found[2]).replace("\\\n", " ")
        for entry in re.split(r"(?m)^\$ ", block)[1:]:
            command, _, shown = entry.partition("\n")
            yield shlex.split(command), shown


@pytest.mark.parametrize("page", [p for p in PAGES if any(commands_on(p))], ids=lambda p: p.name)
def test_commands_print_what_is_shown(page, cli):
    for (program, *words), shown in commands_on(page):
        assert program == "echotetra"
        run = cli(*words)
        assert run.status == 0, run.err
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.OutputChecker().check_output(shown or "...", run.out, flags), run.out


def test_the_readme_example_prints_what_its_comment_says(capsys):
    code = re.search(r"(?s)```python\n(.*?)```", PAGES[0].read_text(encoding="utf-8"))[1]
    exec(code, {})
    assert capsys.readouterr().out.strip() == code.rpartition("# ")[2].strip()


@pytest.mark.parametrize("module", [echotetra, examples, plots], ids=lambda m: m.__name__)
def test_every_public_name_is_in_the_reference(module):
    reference = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    listed = set(re.findall(r"\.\. (?:auto\w+|data):: (?:\w+\.)*(\w+)", reference))
    assert set(module.__all__) <= listed
