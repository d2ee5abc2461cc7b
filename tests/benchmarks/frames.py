"""The speed, memory and accuracy of `measure_frames`."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from echotetra import fit_orbits, measure_frames

from tests import sky
from tests.benchmarks.timing import best_of, in_turns
from tests.imaging import campaigns, skies
from tests.imaging.camera import Night, expose, line, plate
from tests.reduction.scenes import Scene
from tests.solvers.networks import ELLIPSOID_95
from tests.solvers.orbital import flown

SHAPE, TILE = (4096, 4096), 1024
START, END = (150.3, 200.6), (850.8, 700.2)


def sixteen_megapixels():
    from astropy.io import fits
    from photutils.background import Background2D
    from photutils.segmentation import detect_sources

    rng, scene = np.random.default_rng(0), Scene()
    tiles = [
        expose(rng, [line(START, END, 10)] * (k == 0), (TILE, TILE), 300, slope=0)
        for k in range(16)
    ]
    image = np.block([tiles[k : k + 4] for k in range(0, 16, 4)])
    night = Night("A", scene.sites["A"], sky.satellite(scene.tle()), scene.epoch)
    header = plate(0, 89, SHAPE, 0.2).to_header()  # too narrow to check its invented stars
    header.update(night.header(0.5, 1.0))

    def segment():
        background = Background2D(image, 64)
        return detect_sources(image - background.background, 3 * background.background_rms, 5)

    (our_s, measured), (peer_s, _) = in_turns(
        3,
        lambda: best_of(1, lambda: measure_frames(fits.PrimaryHDU(image, header))),
        lambda: best_of(1, segment),
    )
    ends = sorted(zip(measured["x"].value, measured["y"].value, strict=True))
    yield (
        our_s <= 1.5 * peer_s
        and len(ends) == 2
        and np.allclose(ends, [START, END], rtol=0, atol=1),
        f"16 megapixels with {len(ends) // 2} streak in {our_s:.2f} s; photutils "
        f"{peer_s:.2f} s; {our_s / peer_s:.2f}x (target at most 1.5x)",
    )


def rendered_streaks():
    errors, sigmas = skies.errors_of_ends(np.random.default_rng(0), 50)
    within = np.mean(errors / sigmas < 2.5)
    yield (
        len(errors) > 90 and np.median(errors) < 0.25 and within > 0.93,
        f"50 streaks at 10 times the noise: {len(errors)} ends, median error "
        f"{np.median(errors):.2f} px, {within:.0%} within 2.5 sigma",
    )
    count = skies.faint_streaks_found(np.random.default_rng(1), 100)
    yield count >= 95, f"{count} of 100 streaks at 3 times the noise are found (target 95)"
    count = skies.false_streaks(np.random.default_rng(2), 300)
    yield count < 3, f"{count} false streaks in 300 sparse frames (target under 3)"


def crowded_skies():
    rng = np.random.default_rng(0)
    count = sum(len(skies.find_streaks(skies.crowded_field(rng))) for _ in range(1000))
    yield count < 10, f"{count} false streaks in 1,000 crowded frames (target under 10)"


def real_skies():
    rng, each = np.random.default_rng(0), 80
    sigmas = {
        name: [
            sigma
            for _ in range(each)
            for _, sigma in skies.misses_of_ends(*skies.drawn_on_a_real_sky(rng, name))
        ]
        for name in skies.REAL_SKIES
    }
    beyond = {name: int(np.sum(np.greater(values, 4))) for name, values in sigmas.items()}
    kept, drawn = sum(map(len, sigmas.values())), 2 * each * len(sigmas)
    yield (
        kept >= 0.8 * drawn and sum(beyond.values()) < 0.01 * kept,
        f"{kept} of {drawn} ends on real skies are kept (target 80 %); beyond 4 sigma are "
        f"{sum(beyond.values())} (target under 1 %): {beyond}",
    )


def _verdict(what, line, true, largest_m=np.inf):
    miss_m, chi_square, sigma_m = campaigns.compared(line, true)
    return (
        chi_square < ELLIPSOID_95 and sigma_m < largest_m,
        f"{what}: {miss_m:.1f} m off, with an error of {sigma_m:.1f} m; "
        f"chi-square {chi_square:.1f} (target under {ELLIPSOID_95:.1f})",
    )


def two_telescopes():
    with TemporaryDirectory() as folder:
        cameras = list(campaigns.telescopes(np.random.default_rng(3), Path(folder)))
        seen = measure_frames(cameras).observations
    line = fit_orbits(seen, refraction=False).baseline("Alder", "Cedar")
    yield _verdict("two GPS telescopes", line, flown.TRUE, 2)
