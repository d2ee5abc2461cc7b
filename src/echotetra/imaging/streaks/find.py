"""All the streaks of an image."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from echotetra.imaging.streaks.background import SMOOTHING_PX, FlatImage, Pixels, flatten
from echotetra.imaging.streaks.ends import FADES, End, fit_end, look_of
from echotetra.imaging.streaks.trace import Trace, follow, longest_line, sample
from echotetra.support.arrays import Floats, Ints, largest_by, mean_by, sum_by

_THRESHOLD = 3.5  # times the noise of the smoothed image
_SHORTEST_PX = 14
_LEAST_ELONGATION = 1.7  # length squared over area; a disc has 0.95
_MOST_LINES_IN_A_PATCH = 12
_FEWEST_STARS = 5
_FAINT = 4.0  # times the noise


@dataclass(frozen=True)
class Streak:
    """Two ends in no particular order, unless the user has said which came first."""

    ends: tuple[End, End]
    in_order: bool = False
    satellite: str = ""


@dataclass(frozen=True, eq=False)
class _Patches:
    """The connected patches of pixels above the threshold."""

    xy: Floats  # (n, 2)
    patch: Ints
    elongated: Ints
    star_blurs_px: Floats


def find_streaks(image: Pixels, colour_mosaic: bool = False) -> list[Streak]:
    """The streaks from longest to shortest, each with its ends fitted."""
    flat = flatten(image, colour_mosaic)
    patches = _patches(flat.smooth)
    stars = patches.star_blurs_px
    star_px = float(np.median(stars)) if len(stars) >= _FEWEST_STARS else None
    traces = [trace for trace in _traces(flat, patches) if not _is_defect(flat, trace, star_px)]
    streaks = []
    for trace in sorted(_without_star_trails(traces, len(stars)), key=lambda own: -own.length):
        look = look_of(flat, trace, star_px)
        lumpy = max(look.flicker, 2 * look.wobble) > 0.35
        # A row of stars is short, and either lumpy or too faint to show that it is.
        if trace.length < (16 if lumpy else 12 * (look.height < _FAINT)) * trace.half_width:
            continue
        ends = fit_end(flat, trace, -1, look), fit_end(flat, trace, 1, look)
        # A galaxy seen edge on fades at both ends, and so does a star's diffraction spike.
        if not all(end.fault == FADES for end in ends):
            streaks.append(Streak(ends))
    return streaks


def _patches(smooth: Pixels) -> _Patches:
    above = smooth > _THRESHOLD
    labels, count = ndimage.label(above, np.ones((3, 3)))
    y, x = np.nonzero(above)
    patch, height, xy = labels[y, x] - 1, smooth[y, x].astype(float), np.array([x, y], dtype=float)
    dx, dy = xy - mean_by(patch, xy, count)[:, patch]
    xx, yy, mixed = mean_by(patch, np.array([dx * dx, dy * dy, dx * dy]), count)
    length_squared = 6 * (xx + yy + np.hypot(xx - yy, 2 * mixed))
    long = length_squared > _LEAST_ELONGATION * np.bincount(patch, minlength=count)
    elongated = np.flatnonzero(long & (length_squared > _SHORTEST_PX**2))

    peak = largest_by(patch, height, count)
    core_area = sum_by(patch, 1.0 * (height > peak[patch] / 2), count)
    variance = core_area[~long & (peak > 15)] / (2 * np.pi * np.log(2)) - SMOOTHING_PX**2
    order = np.argsort(patch, kind="stable")
    return _Patches(
        xy.T[order],
        patch[order],
        elongated[np.argsort(-length_squared[elongated])],
        np.sqrt(variance[variance > 0.25]),
    )


def _traces(flat: FlatImage, patches: _Patches) -> Iterator[Trace]:
    """Each patch is searched until it holds no more lines, since streaks may cross."""
    free = np.ones(len(patches.xy), dtype=bool)
    found: list[Trace] = []
    for patch in patches.elongated:
        own = np.arange(*np.searchsorted(patches.patch, [patch, patch + 1]))
        failures = 0
        for _ in range(_MOST_LINES_IN_A_PATCH):
            own = own[free[own]]
            if len(own) < 2 * _SHORTEST_PX or failures > len(own) // 300:
                break
            guess = longest_line(patches.xy[own])
            trace = follow(flat.smooth, guess) if guess.length >= _SHORTEST_PX else None
            free[own] &= ~guess.covers(patches.xy[own], guess.half_width)
            if trace is None or any(_repeats(trace, other) for other in found):
                failures += 1
                continue
            free[free] = ~trace.covers(patches.xy[free], 2.5 * trace.half_width)
            found.append(trace)
            yield trace


def _repeats(trace: Trace, other: Trace) -> bool:
    places = trace.xy(np.linspace(trace.first, trace.last, 20))
    return bool(other.covers(places, 1.5 * other.half_width).mean() > 0.6)


def _is_defect(flat: FlatImage, trace: Trace, star_px: float | None) -> bool:
    """Cosmic rays, bad columns and a bright star's overflow are sharper than the stars."""
    first, last = trace.xy(np.array([trace.first, trace.last]))
    along_a_column = np.abs(last - first).min() < 0.3
    share = 0.75 if along_a_column else 0.55
    along = np.arange(trace.first, trace.last)
    mended = sample(flat.unusable.view(np.uint8), trace, along, np.array([-1.0, 0, 1])).max(axis=0)
    return trace.blur_px < share * (star_px or 1.0) or bool(np.mean(mended > 0.5) > 0.3)


def _without_star_trails(traces: list[Trace], round_stars: int) -> list[Trace]:
    """Where the stars themselves are trailed, they all share one length and direction."""
    if len(traces) < max(_FEWEST_STARS, round_stars):
        return traces
    axes, lengths = np.array([t.axis for t in traces]), np.array([t.length for t in traces])
    parallel = np.abs(axes @ axes.T) > np.cos(np.radians(8))
    alike = parallel & (np.abs(lengths - lengths[:, None]) < 8 + 0.15 * lengths)
    typical = np.argmax(alike.sum(axis=1))
    if alike[typical].sum() < max(_FEWEST_STARS, round_stars):
        return traces
    # Trails that overlap are longer, and those at the edge are shorter.
    trailed = parallel[typical] & (lengths < 2.5 * lengths[typical])
    return [trace for trace, is_star in zip(traces, trailed, strict=True) if not is_star]
