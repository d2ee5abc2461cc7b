"""Other people's sample files, which tests use when they lie beside the checkout."""

from pathlib import Path

import pytest

_SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared(relative):
    path = _SHARED / relative
    if not path.exists():
        pytest.skip(f"the sample ../shared/{relative} is not distributed with the project")
    return path


# Real low orbits, each with a whole day that it covers.
REAL_ORBITS = [("real/jason2.sp3.gz", (2008, 9, 1)), ("real/jason3.cpf.gz", (2018, 6, 14))]
