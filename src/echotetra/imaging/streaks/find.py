"""All the streaks of an image."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from echotetra.imaging.streaks.background import FlatImage
from echotetra.imaging.streaks.ends import FADES, End, fit_end, look_of
from echotetra.imaging.streaks.impostors import is_impostor
from echotetra.imaging.streaks.stars import SHORTEST_STREAK_PX, Patches
from echotetra.imaging.streaks.trace import Trace, follow, longest_line

_MOST_LINES_IN_A_PATCH = 12
_FAINT = 4.0  # times the noise


@dataclass(frozen=True)
class Streak:
    """Two ends in no particular order, unless the user has said which came first.

    On a stack of video it has more points than two, each with the share of the exposure before it.
    """

    ends: tuple[End, ...]
    in_order: bool = False
    satellite: str = ""
    phases: tuple[float, ...] = (0.0, 1.0)


def streaks_of(flat: FlatImage, patches: Patches) -> list[Streak]:
    """From longest to shortest, each with its ends fitted."""
    stars = patches.stars
    traces = [trace for trace in traces_of(flat, patches) if not is_impostor(flat, trace, stars)]
    streaks = []
    for trace in sorted(traces, key=lambda trace: -trace.length):
        look = look_of(flat, trace, patches)
        lumpy = max(look.flicker, 2 * look.wobble) > 0.35
        # A row of stars is short, and either lumpy or too faint to show that it is.
        if trace.length < (16 if lumpy else 12 * (look.height < _FAINT)) * trace.half_width:
            continue
        ends = fit_end(flat, trace, -1, look), fit_end(flat, trace, 1, look)
        # What fades and has no sharp end may be a galaxy seen edge on, or a spike.
        if FADES not in (faults := [end.fault for end in ends]) or "" in faults:
            streaks.append(Streak(ends))
    return streaks


def traces_of(flat: FlatImage, patches: Patches) -> Iterator[Trace]:
    """Each patch is searched until it holds no more lines, since streaks may cross."""
    free = np.ones(len(patches.xy), dtype=bool)
    traces: list[Trace] = []
    for patch in patches.elongated:
        pixels = np.arange(*np.searchsorted(patches.patch, [patch, patch + 1]))
        failures = 0
        for _ in range(_MOST_LINES_IN_A_PATCH):
            pixels = pixels[free[pixels]]
            if len(pixels) < 2 * SHORTEST_STREAK_PX or failures > len(pixels) // 300:
                break
            guess = longest_line(patches.xy[pixels])
            trace = follow(flat.smooth, guess) if guess.length >= SHORTEST_STREAK_PX else None
            free[pixels] &= ~guess.covers(patches.xy[pixels], guess.half_width)
            if trace is None or any(_repeats(trace, other) for other in traces):
                failures += 1
                continue
            free[free] = ~trace.covers(patches.xy[free], 2.5 * trace.half_width)
            traces.append(trace)
            yield trace


def _repeats(trace: Trace, other: Trace) -> bool:
    places = trace.xy(np.linspace(trace.first, trace.last, 20))
    return bool(other.covers(places, 1.5 * other.half_width).mean() > 0.6)
