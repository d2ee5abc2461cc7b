"""One large frame, against photutils' usual first steps."""

import numpy as np

from echotetra import measure_frames

from tests import sky
from tests.benchmarks.timing import best_of, in_turns
from tests.imaging.camera import Night, expose, line, plate
from tests.reduction.scenes import Scene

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
    header = plate(0, 89, SHAPE, 2.0).to_header()
    header.update(night.header(0.5, 1.0))

    def segment():
        background = Background2D(image, 64)
        return detect_sources(image - background.background, 3 * background.background_rms, 5)

    (own_s, found), (peer_s, _) = in_turns(
        3,
        lambda: best_of(1, lambda: measure_frames(fits.PrimaryHDU(image, header))),
        lambda: best_of(1, segment),
    )
    ends = sorted(zip(found["x"].value, found["y"].value, strict=True))
    yield (
        own_s <= 1.5 * peer_s
        and len(ends) == 2
        and np.allclose(ends, [START, END], rtol=0, atol=1),
        f"16 megapixels with {len(ends) // 2} streak in {own_s:.2f} s; photutils "
        f"{peer_s:.2f} s; {own_s / peer_s:.2f}x (target at most 1.5x)",
    )
