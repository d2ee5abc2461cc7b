"""Names and heights as files really have them, in the campaign that brahe flew."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table, vstack

from echotetra import (
    adjust_network,
    fit_orbits,
    orbit_residuals,
    read_observations,
    read_orbits,
    read_stations,
    triangulate,
)
from echotetra.comparison.mistakes.search import find_mistakes
from echotetra.reduction.campaign import prepare
from echotetra.reduction.rays import Settings

from tests.comparison import ordinary_mistakes as trials
from tests.shared import shared
from tests.solvers.orbital import flown


def plain_table():
    return vstack(list(trials.good_inputs(1).tables.values()))


def baseline(solver, *tables):
    orbit = flown.tles() if solver is adjust_network else None
    result = solver(read_observations(*tables), flown.TRUE, orbit=orbit, refraction=False)
    return result.baseline(*flown.PAIR)


@pytest.mark.parametrize(
    ("solver", "spelling"),
    [
        (fit_orbits, "SAT {}"),
        (adjust_network, "NORAD-{}"),
        (adjust_network, "{}.0"),
        (fit_orbits, ""),
    ],
)
@pytest.mark.filterwarnings("ignore:no orbit for")
def test_the_same_directions_under_two_names_count_once(solver, spelling):
    table, copy = plain_table(), plain_table()[10:]
    copy["satellite"] = [spelling.format(name) for name in copy["satellite"]]
    copy["ra"] = copy["ra"].round(4)
    once = baseline(solver, table)
    twice = baseline(solver, copy, table)
    assert u.allclose(twice.length_sigma, once.length_sigma, rtol=0.05)
    assert twice.compare(once).significance < 0.5


@pytest.mark.parametrize("spelling", [float, "{}.0".format, "0{},00".format])
def test_numbers_that_became_floats_still_match(spelling):
    table = plain_table()
    table["satellite"] = [spelling(name) for name in table["satellite"]]
    table["station"] = np.where(table["station"] == "Alder", spelling("433"), spelling("4171"))
    stations = {"0433": flown.TRUE["Alder"], "4171": flown.TRUE["Cedar"]}
    seen = read_observations(table)
    tracks = orbit_residuals(seen, stations, orbit=flown.true_orbits(), refraction=False).tracks
    assert tracks["count"].sum() == len(table)
    assert set(tracks["station"]) == set(stations)
    assert abs(tracks["clock"]).max() < 2 * u.ms


def test_triangulation_allows_for_heights_that_may_be_above_sea_level():
    lon, lat, height = zip(*(flown.TRUE[name].geodetic for name in flown.PAIR), strict=True)
    columns = {"name": flown.PAIR, "lon": u.Quantity(lon), "lat": u.Quantity(lat)}
    table = Table(columns | {"height": u.Quantity(height)})
    raised = read_stations(table, heights="sea-level")
    geoid = u.Quantity([place.height for place in raised.values()]) - u.Quantity(height)
    table["height"] = u.Quantity(height) - geoid
    seen = read_observations(plain_table())
    unmarked, marked = (
        triangulate(seen, read_stations(table, heights=heights), refraction=False)
        for heights in (None, "sea-level")
    )
    assert trials.sigmas_off(unmarked, "triangulate") < 2.5
    assert "may be above sea level" in unmarked.assumptions["positions"]
    assert trials.sigmas_off(marked, "triangulate") < 2.5
    # The heights' error does not count once the user has said what they are.
    added = np.sqrt(np.trace((unmarked.covariance - marked.covariance).T))
    assert geoid.min() < np.median(added) < 2 * geoid.max()
    assert "may be" not in marked.assumptions["positions"]


@pytest.mark.filterwarnings("ignore::echotetra.EchotetraWarning")
@pytest.mark.parametrize("with_positions", [True, False])
def test_no_mistake_is_found_in_real_observers_reports(with_positions):
    folder = shared("real/tracks/amateurs")
    seen = read_observations(folder / "observations.iod")
    orbits = read_orbits(folder / "orbits.tle.gz", skip_bad=True)
    stations = read_stations(folder / "survey.csv") if with_positions else None
    assert find_mistakes(prepare(seen, Settings(), stations, orbits)) == []
