"""The real sets of directions in the shared samples, each solved as its owner would."""

import warnings

import astropy.units as u
import numpy as np

from echotetra import adjust_network, fit_orbits, read_observations, read_orbits, read_stations

from tests.shared import shared


def _path(name):
    return shared(f"real/tracks/{name}")


def _survey(folder, name="survey.csv"):
    return read_stations(_path(f"{folder}/{name}"))


def _radars(name):
    seen = read_observations(_path(f"radars/{name}.csv.gz"))
    return fit_orbits(seen, refraction=False), _survey("radars")


def _geosynchronous():
    seen = read_observations(_path("geosynchronous/observations.csv.gz"))
    stations = _survey("geosynchronous", "stations.csv")
    orbit = read_orbits(_path("geosynchronous/orbits.tle.gz"))
    return adjust_network(seen, stations, orbit=orbit), stations


def _amateurs():
    seen = read_observations(_path("amateurs/observations.iod"), skip_bad=True)
    orbit = read_orbits(_path("amateurs/orbits.tle.gz"), skip_bad=True)
    return fit_orbits(seen, _survey("amateurs"), orbit=orbit), _survey("amateurs")


def _qzss():
    seen = read_observations(_path("qzss/observations.csv.gz"), skip_bad=True)
    return fit_orbits(seen, orbit=read_orbits(*_path("qzss").glob("*.sp3.gz"))), _survey("qzss")


def _laser():
    seen = read_observations(_path("laser/observations.csv.gz"), frame="altaz")
    return fit_orbits(seen, _survey("laser")), _survey("laser")


def _survey_night():
    seen = read_observations(_path("survey-night/observations.csv.gz"))
    return fit_orbits(seen, _survey("survey-night", "stations.csv"), fix="all"), {}


SETS = {
    "topex": lambda: _radars("topex"),
    "twelve satellites": lambda: _radars("twelve-satellites"),
    "geosynchronous": _geosynchronous,
    "amateurs": _amateurs,
    "qzss": _qzss,
    "laser": _laser,
    "survey night": _survey_night,
}


def solved(name):
    """The result, its warnings, and each miss in metres and in errors.

    Those are of the baselines, or of a lone station's place.
    """
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("error", RuntimeWarning)
        found, survey = SETS[name]()
    if len(found.names) > 1:
        misses = [(each.length.value, each.significance) for each in found.compare(survey).values()]
    elif survey:
        ((station, place),) = found.locations.items()
        miss_m = (u.Quantity(place.geocentric) - u.Quantity(survey[station].geocentric)).value
        squares = miss_m @ np.linalg.solve(found.covariance.value, miss_m)
        misses = [(np.linalg.norm(miss_m), np.sqrt(squares))]
    else:
        misses = [(0.0, 0.0)]
    return found, " ".join(str(each.message) for each in caught), *np.transpose(misses)
