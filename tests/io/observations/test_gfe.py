import pytest
from astropy.table import Table

from echotetra.io.observations.read import read_observations
from echotetra.support.errors import InputError

from tests.io.samples import GFE, saved
from tests.shared import shared


def test_the_station_comes_from_the_header(tmp_path):
    found = read_observations(saved(tmp_path, GFE), heights="ellipsoid")
    place = found.locations["XX0001"]
    assert (place.lon.deg, place.lat.deg, place.height.value) == pytest.approx((-1.25, 52.5, 63))
    # The format's heights are above sea level, which EGM96 puts at 49 m there.
    at_sea_level = read_observations(saved(tmp_path, GFE)).locations["XX0001"]
    assert at_sea_level.height.value == pytest.approx(63 + 49, abs=1)
    assert (found.direction.ra.deg, found.direction.dec.deg) == (187.5, -0.5)


def test_one_name_for_two_places_is_refused(tmp_path):
    moved = saved(tmp_path, GFE.replace("52.5", "53.5"), "moved.ecsv")
    with pytest.raises(InputError, match=r"moved\.ecsv: .*111\.\d+ km"):
        read_observations(saved(tmp_path, GFE), moved)


@pytest.mark.parametrize("network", ["dfn", "fripon", "rms"])
def test_real_cameras(network):
    path = shared(f"formats/gfe-{network}.ecsv")
    found, table = read_observations(path), Table.read(path)
    assert found.direction.ra.deg.tolist() == table["ra"].tolist()
    assert found.time.isot.tolist() == table["datetime"].tolist()
    place = found.locations[table.meta["camera_id"]]
    assert place.lat.deg == pytest.approx(table.meta["obs_latitude"])
