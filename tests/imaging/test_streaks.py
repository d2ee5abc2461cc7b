"""Finding streaks and their ends, on frames from a camera that shares nothing with the model."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import gaussian_filter

from echotetra.imaging.streaks.light import KNOTS, light_of

from tests.imaging.camera import NOISE, expose, line, star
from tests.imaging.skies import (
    REAL_SKIES,
    crowded_field,
    drawn_on_a_real_sky,
    ends_of,
    errors_of_ends,
    faint_streaks_found,
    false_streaks,
    find_streaks,
    misses_of_ends,
    real_sky,
)
from tests.shared import shared

START, END = (40.3, 50.6), (150.8, 110.2)


def test_ends_at_ten_times_the_noise_are_within_their_errors():
    errors, sigmas = errors_of_ends(np.random.default_rng(0), 15)
    assert len(errors) > 0.9 * 30
    assert np.median(errors) < 0.25
    assert np.mean(errors / sigmas < 2.5) > 0.93


def test_faint_streaks_are_found():
    assert faint_streaks_found(np.random.default_rng(1), 20) >= 0.95 * 20


def test_stars_hot_columns_and_cosmic_rays_are_no_streaks():
    assert false_streaks(np.random.default_rng(2), 40) == 0


def test_spikes_bleeding_galaxies_and_crowds_are_no_streaks():
    rng = np.random.default_rng(0)
    assert not any(find_streaks(crowded_field(rng)) for _ in range(4))


def test_the_frames_edge_gives_a_galaxy_no_sharp_end():
    image, turn = expose(np.random.default_rng(0), [], stars=20), 0.9
    y, x = np.indices(image.shape) - np.array([40, 5])[:, None, None]
    along, across = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    disc = gaussian_filter(60 * NOISE * np.exp(-np.hypot(along / 22, across / 2)), 1.3)
    assert find_streaks(image + disc) == []


def test_a_row_of_stars_is_no_streak():
    peaks = zip((99, 109, 117, 123, 131), (30, 150, 20, 12, 18), strict=True)
    row = [star(x, 45 + (x - 99) / 8, peak) for x, peak in peaks]
    assert find_streaks(expose(np.random.default_rng(0), row, stars=8)) == []


@pytest.mark.parametrize(
    "beyond",
    [[(4, 15)], [(6, 20), (10, 15)], [(2.5, 6)], [(1, 100)], [(9, 40)]],
    ids=["one", "two", "faint", "bright", "apart"],
)
def test_stars_past_an_end_do_not_lengthen_it(beyond):
    along = np.subtract(END, START) / np.hypot(*np.subtract(END, START))
    stars = [star(*(END + distance * along), peak) for distance, peak in beyond]
    (streak,) = find_streaks(
        expose(np.random.default_rng(6), [line(START, END, 15), *stars], stars=8)
    )
    end = max(streak.ends)
    miss_px = np.hypot(end.x - END[0], end.y - END[1])
    assert end.fault == "confused by a star" or miss_px < 3 * np.hypot(end.along_px, 0.1)


@pytest.mark.parametrize("share", [0.3, 0.6])
def test_an_end_in_the_earths_shadow_is_no_observation(share):
    fading = line(START, END, 30, brightness=lambda phase: np.minimum((1 - phase) / share, 1))
    (streak,) = find_streaks(expose(np.random.default_rng(7), [fading], stars=8))
    assert [end.fault for end in sorted(streak.ends)] == ["", "fades out"]


@pytest.mark.parametrize(
    ("name", "lengths"),
    [("dslr", []), ("loiano-113", [1300, 209]), ("loiano-114", [209]), ("loiano-118", [209, 100])],
)
def test_real_skies_have_their_true_streaks_and_no_others(name, lengths):
    streaks = find_streaks(real_sky(name)[0])
    measured = [np.hypot(*np.diff(ends_of(streak), axis=0)[0]) for streak in streaks]
    assert measured == pytest.approx(lengths, abs=3)


def test_a_faint_trail_has_no_end_where_it_sinks_into_the_noise():
    fading = line((-20, 30), (220, 130), 3, brightness=lambda phase: 1 - 0.7 * (phase > 0.5))
    streaks = find_streaks(expose(np.random.default_rng(8), [fading], stars=8))
    assert all(end.fault for streak in streaks for end in streak.ends)


@pytest.mark.slow
def test_a_real_unbroken_trail_has_no_ends():
    image = fits.getdata(shared("real/skies/defocused.fits.gz"))
    assert all(end.fault for streak in find_streaks(image) for end in streak.ends)


def test_ends_on_real_skies_are_within_their_errors():
    rng = np.random.default_rng(0)
    misses = [misses_of_ends(*drawn_on_a_real_sky(rng, name)) for name in REAL_SKIES]
    sigmas = np.concatenate(misses)[:, 1]
    assert len(sigmas) >= 0.8 * 2 * len(REAL_SKIES)
    assert sigmas.max() < 4


def test_the_derivatives_of_the_light():
    rng = np.random.default_rng(0)
    line_part = np.r_[0.3, -0.2, 0.02, 0.4, 0.1, 0.2, 2.5, rng.normal(0, 0.3, KNOTS - 1)]
    parameters = np.r_[line_part, -3, 1, 3, 0.3, 4, -2, 2, 0.5]
    places = *rng.uniform([-30, -6], [10, 6], (300, 2)).T, np.array([[-1.0, 1], [-0.5, 0.5]])
    light, derivatives = light_of(parameters, *places)
    stepped = [light_of(parameters + step, *places)[0] for step in 1e-8 * np.eye(len(parameters))]
    assert (stepped - light) / 1e-8 == pytest.approx(derivatives, abs=1e-4)


@pytest.mark.parametrize(
    "sources",
    [
        [line(START, END, 10), star(70, 66.6, 300), star(120, 95, 40)],
        [line(START, END, 10, brightness=lambda phase: 1 + 20 * (np.sin(25 * phase) > 0.97))],
        [line(START, END, 20, brightness=lambda phase: 1 + 0.6 * np.sin(15 * phase))],
        [line(START, END, 6000)],
    ],
    ids=["stars on it", "flashes", "tumbles", "saturates"],
)
def test_hard_streaks(sources):
    (streak,) = find_streaks(expose(np.random.default_rng(3), sources, stars=8))
    assert [end.fault for end in streak.ends] == ["", ""]
    for end, true in zip(sorted(streak.ends), (START, END), strict=True):
        assert np.hypot(end.x - true[0], end.y - true[1]) < min(
            4 * np.hypot(end.along_px, 0.1), 1.5
        )


def test_several_streaks_that_cross():
    true = [[(20, 140), (180, 30)], [START, END], [(110, 140), (170, 135)]]
    streaks = find_streaks(
        expose(np.random.default_rng(4), [line(*each, 12) for each in true], stars=8)
    )
    assert np.abs(np.array(sorted(ends_of(each).tolist() for each in streaks)) - true).max() < 0.7


def test_an_end_beyond_the_edge_is_no_observation():
    (streak,) = find_streaks(
        expose(np.random.default_rng(5), [line(START, (230, 120), 10)], stars=8)
    )
    inner, outer = sorted(streak.ends)
    assert (inner.fault, outer.fault) == ("", "beyond the edge")
    assert np.hypot(inner.x - START[0], inner.y - START[1]) < 0.5


@pytest.mark.parametrize("value", [0, 65535])
def test_a_blank_image(value):
    assert find_streaks(np.full((80, 90), value, dtype=np.float32)) == []
