"""The Minor Planet Center's two formats, and its observatory codes."""

import astropy.units as u
import pytest
from astropy.coordinates import EarthLocation

from echotetra.io.observations.read import read_observations
from echotetra.io.stations import mpc_stations, read_stations
from echotetra.support.errors import InputError

from tests.io.samples import ADES, MPC, saved

ROVER = MPC.replace(" C2024", " V2024").replace("047\n", "247\n")
PLACE = (ROVER[:14] + "v" + ROVER[15:32] + "1 289.250000 -29.250000  2400").ljust(77) + "247\n"
PLACED_ADES = "stn|obsTime|ra|dec|sys|ctr|pos1|pos2|pos3\n247|2024-03-09T18:00:00Z|1|2|{}\n"


def test_80_columns(tmp_path):
    withdrawn = MPC.replace(" C2024", " X2025")
    found = read_observations(saved(tmp_path, "COD 047\nTEL 0.3-m reflector\n" + MPC + withdrawn))
    assert (found.time.isot, found.station) == (["2024-03-09T18:00:00.000"], ["047"])
    assert (found.direction.ra.deg, found.direction.dec.deg) == pytest.approx((187.625, -0.51))
    assert found.satellite == ["90005"]


def test_ades_blocks_have_their_own_keywords(tmp_path):
    second = "# observatory\ntrkSub|stn|obsTime|dec|ra\na1|061|2024-03-09T22:00:00Z|5|6\n"
    found = read_observations(saved(tmp_path, ADES + second))
    assert found.direction.ra.deg.tolist() == [187.625, 6]
    assert found.satellite.tolist() == ["2024-001A", "a1"]
    assert (found.sigma[0], found.time_sigma[0]) == (5 * u.arcsec, 0.01 * u.s)


@pytest.mark.parametrize(
    "text",
    [
        ROVER + PLACE,
        PLACED_ADES.format("WGS84|399|289.25|-29.25|2400"),
        PLACED_ADES.format("ITRF|399|289.25|5571.446|-3099.285"),
    ],
)
def test_roving_observers_bring_their_position(tmp_path, text):
    [(name, location)] = read_observations(saved(tmp_path, text)).locations.items()
    expected = EarthLocation.from_geodetic(-70.75, -29.25, 2400)
    assert name.startswith("247/-70.75000/-29.2")
    assert u.allclose(location.geocentric, expected.geocentric, atol=1 * u.m)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ROVER + MPC, "line 1: .*must follow"),
        (MPC + PLACE, "line 2: .*follows no observation"),
        (MPC + MPC[:60], "line 2: .*80 columns"),
        (MPC.replace(" C2024", " S2024"), "spacecraft"),
        (PLACED_ADES.format("ICRF_KM|399|1|2|3"), "line 2: .*on the ground"),
        (ADES[:-12], "line 5: .*fields"),
    ],
)
def test_faults(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_observations(saved(tmp_path, text))


def test_observatory_codes():
    greenwich = mpc_stations(["000"])["000"]
    assert (greenwich.lon.deg, greenwich.lat.deg) == pytest.approx((0, 51.477), abs=0.003)
    assert list(read_stations("mpc:47,g96")) == ["047", "G96"]
    for code in ("247", "500", "no such", ""):
        with pytest.raises(InputError):
            mpc_stations([code])
