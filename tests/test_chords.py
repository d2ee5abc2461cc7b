"""Given chords."""

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time

from echotetra import Chords, InputError

START = Time(["2024-03-09 01:00", "2024-03-09 02:00"])
END = Time(["2024-03-09 01:02", "2024-03-09 02:02"])


@pytest.mark.parametrize(
    ("sigma", "expected_m"),
    [(None, [80, 70]), (0.05 * u.km, [50, 50]), (0.001 * u.percent, [8, 7])],
)
def test_an_error_is_a_length_or_a_fraction(sigma, expected_m):
    assert u.allclose(Chords(START, END, [800, 700] * u.km, sigma=sigma).sigma, expected_m * u.m)


def test_the_table_names_its_frame():
    table = Chords(START, END, 800 * u.km, satellite=49).to_table()
    assert table.meta["frame"] == "itrs"
    assert list(table["satellite"]) == ["49", "49"]


@pytest.mark.parametrize(
    ("end", "length", "message"),
    [
        (END, 800, "unit of length"),
        (END, -800 * u.km, "positive"),
        (END, 800e3 * u.km, "faster than any satellite"),
        (START, 800 * u.km, "same instant"),
        (END, [1, 2, 3] * u.km, "shapes"),
    ],
)
def test_impossible_chords_are_refused(end, length, message):
    with pytest.raises(InputError, match=message):
        Chords(START, end, length)


def test_chords_are_a_collection():
    start = Time("2024-03-09") + [0, 2] * u.min
    names = np.ma.array(["Echo 1", "hidden"], mask=[False, True])
    chords = Chords(start, start + 2 * u.min, [700, 800] * u.km, satellite=names)
    assert (chords.shape, list(chords.satellite)) == ((2,), ["Echo 1", ""])
    assert [chord.length[0] for chord in chords] == [700 * u.km, 800 * u.km]
    assert [item in chords[:1] for item in ("echo-1", "hidden", *chords)] == [1, 0, 1, 0]
    assert repr(chords[:0]) == "<Chords: 0>"
