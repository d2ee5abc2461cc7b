"""``python -m echotetra``."""

from echotetra.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
