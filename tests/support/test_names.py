"""When two names mean the same."""

import pytest

from echotetra.support.names import encode_names, satellite_key


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        (25544, " 025544U", True),
        ("Z9999", "339999", True),
        ("J0001", "180001", True),
        ("1998-067A", "98 067a", True),
        ("Lageos 1", "LAGEOS-1", True),
        ("1998-067A", "1998-067B", False),
        ("G16", "16", False),
    ],
)
def test_spellings_of_a_satellite(one, other, same):
    assert (satellite_key(one) == satellite_key(other)) is same


def test_stations_that_look_alike_are_one():
    names, codes = encode_names(["Riga", "Pozna\u0144", " Poznan\u0301", "Riga "])
    assert names == ("Riga", "Poznań")
    assert list(codes) == [0, 1, 1, 0]
