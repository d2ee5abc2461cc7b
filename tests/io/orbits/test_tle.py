import numpy as np
import pytest

from echotetra import InputError
from echotetra.io.orbits.read import read_orbit, read_orbits

from tests.orbits.truth import at, miss_m, saved, skyfield_itrs_m, tle

NAME, FIRST, SECOND = tle().splitlines()


@pytest.mark.parametrize(
    ("text", "identifiers"),
    [
        (tle(), ("BALLOON", "90001", "2024-900A")),
        (tle("0 BALLOON      "), ("BALLOON", "90001", "2024-900A")),
        (tle("Echo 1  30.0  0.0  0.0 -0.5 v"), ("Echo 1", "90001", "2024-900A")),
        (tle("1KUNS-PF", "    5", "58002B"), ("1KUNS-PF", "5", "1958-002B")),
        (tle("", "A0001", ""), ("100001",)),
        (f"{FIRST[:68]}\n{SECOND[:63]}", ("90001", "2024-900A")),
        (f"Hello,\n2 sets came:\n\n  {FIRST} \n\n  {SECOND}\n1 more soon", ("90001", "2024-900A")),
        (tle("").replace(" ", "\N{NO-BREAK SPACE}"), ("90001", "2024-900A")),
    ],
)
def test_tles_as_they_come(tmp_path, text, identifiers):
    orbit = read_orbit(*saved(tmp_path, text))
    assert orbit.identifiers == identifiers
    assert miss_m(orbit, at(5000), skyfield_itrs_m(tle(), np.array([5000]))) < 0.1


def test_a_name_belongs_to_one_set(tmp_path):
    catalog = read_orbits(*saved(tmp_path, tle() + tle("", "90002", "")))
    assert catalog[90002].identifiers == ("90002",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (tle().replace("47.3", "47.4"), "line 3: the TLE's checksum"),
        (f"{NAME}\n{FIRST}\n", "line 2: line 2 of a TLE is missing"),
        (f"{NAME}\n{SECOND}\n", "line 2: line 1 of a TLE is missing"),
        (f"{FIRST}\n{SECOND[:60]}", "line 2: line 2 of a TLE is truncated"),
        (tle() + "1 900", "line 4: .*truncated"),
        (" ".join(FIRST.split()) + f"\n{SECOND}", "line 1: .*not in their columns"),
        (f"{FIRST}\n{tle(number='90002').splitlines()[2]}", "line 2: .*two satellites"),
        (tle(epoch="24400.00000000"), "line 2: .*day 400"),
        (tle(inc=200), "line 3: the inclination"),
        (f"{FIRST[:62]}4\n{SECOND}", "line 1: .*SGP4-XP"),
    ],
)
def test_damaged_tles(tmp_path, text, message):
    with pytest.raises(InputError, match=f"input0, {message}"):
        read_orbit(*saved(tmp_path, text))
