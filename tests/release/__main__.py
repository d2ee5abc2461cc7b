"""Record what a release adds: ``python -m tests.release [VERSION]``, from the checkout."""

import sys

import echotetra

from tests.release import offered, record
from tests.release.runs import RUNS


def main(version=echotetra.__version__):
    path = record.FOLDER / f"{version}.toml"
    if path.exists():
        sys.exit(f"{version} is already recorded: raise __version__, or name the new version")
    if untried := set(offered.commands()) - {line.split()[0] for line in RUNS}:
        sys.exit(f"first give these a line in tests/release/runs.py: {', '.join(sorted(untried))}")
    offer = offered.python_offer() | offered.grammar_offer() | offered.output_offer()
    earlier = list(record.releases().values())
    if faults := [fault for old in earlier for fault in record.breaks(old, offer)]:
        sys.exit("\n".join(["first restore what was released:", *faults]))
    path.write_text(record.as_toml(version, record.additions(earlier, offer)), "utf-8")
    print(f"Wrote {path}. Read it: all of it is now promised.")


if __name__ == "__main__":
    main(*sys.argv[1:])
