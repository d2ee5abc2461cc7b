from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time
from scipy.optimize import least_squares

from echotetra import InputError, MeanElements, OrbitError, OrbitWarning
from echotetra.earth.timescales import to_tai_s
from echotetra.io.orbits.read import read_orbit, read_orbits
from echotetra.orbits.mean_elements import ELEMENTS
from echotetra.orbits.sao import secular_rates, teme_position_m

from tests.orbits.truth import at, earth_fixed, integrate

DATA = Path(__file__).parents[1] / "data" / "mean-elements"
EPOCH = Time("2024-03-09")
REV_A_DAY = u.cycle / u.day


def echo(epoch=EPOCH, **changed):
    elements = {
        "argp": 60 * u.deg,
        "raan": 230 * u.deg,
        "inc": 47.25 * u.deg,
        "ecc": 0.05,
        "mean_anomaly": 0 * u.deg,
        "mean_motion": 12.5 * REV_A_DAY,
        "argp_rate": 3.17 * u.deg / u.day,
        "raan_rate": -3.3 * u.deg / u.day,
    }
    return MeanElements(epoch, **elements | changed)


def test_chords_are_within_a_metre_of_the_campaign():
    chords = Table.read(DATA / "chords.csv")
    found = read_orbit(DATA / "elements.csv").chord(Time(chords["start"]), Time(chords["end"]))
    assert np.abs(found.to_value(u.m) - chords["length [m]"]).max() < 1


def chord_errors_m(rev_a_day, ecc, inc_deg):
    """Two-minute chords of mean elements fitted to a day's integration, minus the true ones."""
    motion, inc = rev_a_day * 2 * np.pi / 86400, np.radians(inc_deg)
    names = ("argp", "raan", "inc", "ecc", "mean_anomaly", "mean_motion", "argp_rate", "raan_rate")
    guess = np.array([1, 2, inc, ecc, 0.5, motion, *secular_rates(motion, ecc, inc)])
    scale = np.array([1e-6] * 5 + [1e-11] * 3)

    def model(shift, seconds):
        values = dict(zip(names, guess + shift * scale, strict=True))
        return teme_position_m(dict.fromkeys(ELEMENTS, 0.0) | values, seconds)

    before, now, after = model(0, np.array([-0.1, 0, 0.1])).T
    truth = integrate([*now, *(after - before) / 0.2], 86400)
    seconds = np.arange(0, 86000, 431.0)
    wanted = truth(seconds)[:3]
    # Offset from zero, so that the numerical derivatives take steps of a useful size.
    fit = least_squares(
        lambda x: np.r_[(model(x - 1e6, seconds) - wanted).ravel(), (x - 1e6) * 1e-3],
        np.full(8, 1e6),
    )
    fitted = dict(zip(names, guess + (fit.x - 1e6) * scale, strict=True))
    if fitted["ecc"] < 0:
        fitted["ecc"] *= -1
        fitted["argp"] += np.pi
        fitted["mean_anomaly"] -= np.pi
    orbit = MeanElements(EPOCH, **{k: v * ELEMENTS[k].si_unit for k, v in fitted.items()})
    chord = earth_fixed(truth, seconds + 120)[:3] - earth_fixed(truth, seconds)[:3]
    found = orbit.chord(at(seconds), at(seconds + 120))
    return found.to_value(u.m) - np.linalg.norm(chord, axis=0)


@pytest.mark.parametrize(
    ("rev_a_day", "ecc", "inc_deg"),
    [
        (12.5, 0.05, 47.25),
        (12.5, 0, 50),
        (13, 0.01, 143),
        (12, 0.02, 90),
        (6.4, 0.004, 110),
        (8, 0.3, 30),
    ],
    ids=["echo", "circular", "retrograde", "polar", "high", "eccentric"],
)
def test_chords_follow_a_numerical_integration(rev_a_day, ecc, inc_deg):
    assert np.abs(chord_errors_m(rev_a_day, ecc, inc_deg)).max() < 1


def test_the_error_budget_is_near_the_papers():
    seconds = np.arange(0, 86400 / 12.5, 60)
    start, end = at(seconds), at(seconds + 120)
    sigma = echo().chord_sigma(start, end).to_value(u.m)
    assert np.sqrt(np.mean(sigma**2)) == pytest.approx(169, rel=0.05)
    assert (sigma.min(), sigma.max()) == pytest.approx((133, 195), rel=0.05)
    shares = echo().chord_budget(start, end)["sigma"].to_value(u.m)
    assert np.linalg.norm(shares, axis=0) == pytest.approx(sigma)


def test_an_error_of_the_axis_scales_the_chord():
    orbit = echo(sigma={"semi_major_axis": 7.842 * u.km})  # a thousandth of it
    share = orbit.chord_sigma(at(0), at(120)) / orbit.chord(at(0), at(120))
    assert share.to_value(u.one) == pytest.approx(1e-3, rel=0.002)


def test_the_nearest_epoch_is_used_and_the_next_gives_the_spread():
    epochs, anomalies = at([86400, 0]), [181, 0] * u.deg
    late, early = (echo(epochs[k], mean_anomaly=anomalies[k]) for k in (0, 1))
    both = echo(epochs, mean_anomaly=anomalies)
    start, end = at([43000, 43200]), at([43120, 43320])
    chords = early.chord(start, end), late.chord(start, end)
    assert u.allclose(both.chord(start, end), [chords[0][0], chords[1][1]], rtol=1e-12)
    assert u.allclose(both.chord_spread(start, end), abs(chords[0] - chords[1]))
    assert np.isnan(early.chord_spread(start, end)).all()

    tables = early.to_table(), late.to_table(), early.to_table()
    assert u.allclose(read_orbits(*tables)[""].chord(start, end), both.chord(start, end))


def test_merging_keeps_stated_errors():
    parts = [echo(at(t)[0], sigma={"ecc": e}) for t, e in ((0, 1e-4), (86400, 3e-4))]
    merged = read_orbits(*(part.to_table() for part in parts))[""]
    span = at(80000), at(80120)
    assert u.allclose(merged.chord_sigma(*span), parts[1].chord_sigma(*span))


def test_times_broadcast():
    assert echo().chord(at(np.arange(6)).reshape(2, 3), at(120)[0]).shape == (2, 3)
    assert echo().position(EPOCH).shape == ()
    with pytest.raises(InputError, match="shapes do not match"):
        echo().chord(at([0, 1]), at([2, 3, 4]))


def test_stale_elements_warn_and_a_decayed_satellite_is_an_error():
    with pytest.warns(OrbitWarning, match="stale"):
        echo().position(at(8 * 86400))
    falling = echo(n_prime=1 * u.cycle / u.day**2)
    assert falling._covers(to_tai_s(at([0, 5 * 86400]))).tolist() == [True, False]
    with pytest.raises(OrbitError, match="decayed"):
        falling.position(at(5 * 86400))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"inc": 47.25}, "inc needs a unit of angle"),
        ({"mean_motion": 12.5 / u.day}, "mean_motion needs a unit"),
        ({"mean_motion": 12.5 * u.cycle / u.hour}, "inside the Earth"),
        ({"ecc": 1.2}, "ecc must be"),
        ({"raan": [1, 2] * u.deg}, "raan has shape"),
        ({"argp": np.nan * u.deg}, "not finite"),
        ({"sigma": {"node": 1 * u.deg}}, "a key of sigma"),
        ({"epoch": at([0, 0])}, "an epoch of its own"),
    ],
)
def test_impossible_elements_are_refused(changed, message):
    with pytest.raises(InputError, match=message):
        echo(**changed)
