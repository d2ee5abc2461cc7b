import astropy.units as u
import pytest
from astropy.table import Table
from astropy.time import Time

from echotetra.io.orbits.elements import is_elements, read_elements
from echotetra.io.source import InputFile, open_input
from echotetra.support.errors import InputError

from tests.io.samples import ELEMENTS, OBSERVATIONS
from tests.shared import shared

HEADER, ROW = ELEMENTS.splitlines()


def file(text):
    return InputFile("elements.csv", text.encode())


def test_one_orbit_for_each_satellite():
    rows = [ROW.replace("03-09", "03-19"), ROW, ROW.replace("Balloon", "Other"), ROW]
    balloon, other = read_elements(file("\n".join([HEADER, *rows])))
    assert (balloon.name, other.name) == ("Balloon", "Other")
    table = balloon.to_table()
    assert [epoch[:10] for epoch in table["epoch"].isot] == ["2024-03-09", "2024-03-19"]
    assert u.allclose(table["mean_motion"], 4500 * u.deg / u.day)


def test_units_and_errors():
    header = HEADER.replace("mean_anomaly", "M (rev)").replace("mean_motion", "n [rev/day]")
    text = f"{header},n' [rev/d²],sigma_e,inc_err_arcsec,a_sigma [m]\n{ROW},1e-4,2e-5,36,500"
    table = read_elements(file(text.replace("22.5", "0.25")))[0].to_table()
    names = ("mean_anomaly", "n_prime", "ecc_sigma", "inc_sigma", "semi_major_axis_sigma")
    assert [table[name][0].value for name in names] == pytest.approx([90, 1e-4, 2e-5, 0.01, 0.5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            ELEMENTS + ROW.replace("03-09", "03-19").replace("0.048", "1.5") + "\n" + ROW,
            "line 3: ecc",
        ),
        (ELEMENTS + ROW.replace("63.25", "64"), "line 3: .*epoch of its own"),
        (ELEMENTS.replace("argp_rate", "notes"), "line 1: there is no column for argp_rate"),
        (f"{HEADER},ndot\n{ROW},0.001", "n_prime"),
    ],
)
def test_faults(text, cause):
    with pytest.raises(InputError, match=cause):
        read_elements(file(text))


def test_recognition():
    assert is_elements(file(ELEMENTS))
    assert not is_elements(file(OBSERVATIONS))
    assert not is_elements(file("EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE\n"))


def test_chords_agree_with_a_numerical_integration():
    [orbit] = read_elements(open_input(shared("campaigns/mean-elements/elements.csv")))
    start, end, length_m = Table.read(shared("campaigns/mean-elements/chords.csv")).itercols()
    assert u.allclose(orbit.chord(Time(start), Time(end)), length_m * u.m, rtol=0, atol=1 * u.m)
