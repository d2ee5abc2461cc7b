"""Which end of a streak came first, and which streaks are one track, from neighbouring frames.

Two streaks are one satellite's if both lie along the line between them, and each is as long as the
speed along that line makes it. The way from the earlier to the later then orders the ends of both.
"""

import numpy as np

from echotetra.comparison.identification.continuation import turn_rate
from echotetra.comparison.identification.sightings import components
from echotetra.imaging.streaks.ends import CONFUSED
from echotetra.imaging.tracks.marks import SkyStreaks
from echotetra.support.arrays import Bools, Floats, Ints, ranges
from echotetra.support.statistics import SIGMA_PER_MEDIAN, SURE_SIGMAS
from echotetra.support.vectors import angle_between, cross, dot, norm, unit

_LONGEST_GAP_S = 900.0
_WIDEST_ARC_RAD = np.radians(30)
_MOST_FRAMES_AHEAD = 5
# A rival explanation counts unless it fits this many times worse.
_PLAINLY_BETTER = 3.0
_GOOD_FIT = 0.1
# A camera's nominal exposures are rounded from steps of a third of a stop, by up to 7 %.
_NOMINAL_ERROR = 0.1


def link_streaks(streaks: SkyStreaks, station: Ints) -> tuple[Ints, Ints]:
    """Each streak's sense (+1 if its first end came first, −1, or 0 if unknown) and its track."""
    sense, links = _links(streaks, station, 0.0)
    return sense, components(len(streaks), *links)


def true_lengths_s(streaks: SkyStreaks, station: Ints) -> Floats:
    """Each streak's exposure: as stated, unless those of that length plainly show another.

    In straight and steady motion, the cross ratio of four directions is that of their times. So for
    two streaks a and b that start Δ apart, and last T,

        (T / Δ)² = sin(a's length) sin(b's length) / (sin(start to start) sin(end to end)).
    """
    sense, links = _links(streaks, station, _NOMINAL_ERROR)
    stated_s, whole = streaks.length_s, np.all(streaks.fault == "", axis=0)
    links = links[:, whole[links].all(axis=0) & np.equal(*stated_s[links])]
    start, end = np.where(sense < 0, streaks.ray[:, ::-1], streaks.ray).swapaxes(0, 1)
    length = norm(cross(start, end))
    spacing = np.prod(
        [norm(cross(*rays[:, links].swapaxes(0, 1))) for rays in (start, end)], axis=0
    )
    apart_s = np.diff(streaks.middle_s[links], axis=0)[0]
    took_s = (stated_s + sense * np.diff(streaks.opened_s, axis=0)[0])[links].mean(axis=0)
    ratio = apart_s * np.sqrt(length[links].prod(axis=0) / spacing) / took_s
    of_lengths = (np.hypot(*streaks.along_rad)[links] / length[links]).mean(axis=0)
    of_times = np.hypot(*streaks.jitter_s[links]) / apart_s

    true_s, kind = stated_s.copy(), station + 1j * stated_s
    for each in np.unique(kind[links[0]]):
        pairs = kind[links[0]] == each
        factor = np.median(ratio[pairs])
        scatter = SIGMA_PER_MEDIAN * np.median(np.abs(ratio[pairs] - factor))
        # The ends' errors need not average down, as all streaks may be measured too long alike.
        lasting = np.median(of_lengths[pairs])
        random = max(scatter, np.hypot(lasting, np.median(of_times[pairs]))) / np.sqrt(pairs.sum())
        if abs(factor - 1) > SURE_SIGMAS * random + lasting:
            true_s[kind == each] *= factor
    return true_s


def _links(streaks: SkyStreaks, station: Ints, length_error: float) -> tuple[Ints, Ints]:
    """The senses, and the pairs (2, n) that follow each other in a track."""
    early, late = _candidates(streaks, station)
    misfit, senses = _misfit(streaks[early], streaks[late], length_error)
    ends, given = np.array([early, late]), streaks.in_order
    possible = (misfit < 1) & ~np.any(given[ends] & (senses < 0), axis=0)
    possible &= streaks.satellite[early] == streaks.satellite[late]
    ends, senses, misfit = ends[:, possible], senses[:, possible], misfit[possible]

    least = np.full((2, len(streaks)), np.inf)
    np.minimum.at(least, ((senses < 0).astype(int), ends), np.maximum(misfit, _GOOD_FIT))
    sense = 1 * (_PLAINLY_BETTER * least[0] < least[1]) - (_PLAINLY_BETTER * least[1] < least[0])
    sense[given] = 1

    # A streak has one partner each way: the nearest in time, and a whole one before one cut off.
    gap_s = np.round(np.diff(streaks.middle_s[ends], axis=0)[0], 1)
    unusable_ends = np.sum(streaks.fault != "", axis=0)[ends].sum(axis=0)
    has_partner, links = np.zeros((2, len(streaks)), dtype=bool), []
    for k in np.lexsort((misfit, unusable_ends, gap_s)):
        if np.all(sense[ends[:, k]] == senses[:, k]) and not has_partner[[0, 1], ends[:, k]].any():
            has_partner[[0, 1], ends[:, k]] = True
            links.append(k)
    # A likeness to a streak of another track orders nothing.
    sense[~has_partner.any(axis=0) & ~given] = 0
    return sense, ends[:, links]


def _candidates(streaks: SkyStreaks, station: Ints) -> tuple[Ints, Ints]:
    """Each streak with those of the station's next few frames."""
    line_s = streaks.exposure_s + station * 1e10
    order = np.argsort(line_s, kind="stable")
    line_s, length_s = line_s[order], streaks.length_s[order]
    frame = np.cumsum(np.diff(line_s, prepend=-np.inf) > length_s / 2)
    low = np.searchsorted(frame, frame + 1)
    high = np.searchsorted(frame, frame + _MOST_FRAMES_AHEAD, "right")
    high = np.minimum(high, np.searchsorted(line_s, line_s + _LONGEST_GAP_S))
    later, earlier = ranges(low, np.maximum(high - low, 0))
    return order[earlier], order[later]


def _misfit(early: SkyStreaks, late: SkyStreaks, length_error: float) -> tuple[Floats, Ints]:
    """The mismatch over its tolerance, and the sense that the pair gives each of its streaks."""
    pair = (early, late)
    pole = unit(cross(*(streaks.ray.sum(axis=1) for streaks in pair)))
    spin = np.array([cross(streaks.ray[:, 0], streaks.ray[:, 1]) for streaks in pair]).swapaxes(
        0, 1
    )
    senses = np.where(dot(spin, pole[:, None]) < 0, -1, 1)
    whole = np.array([np.all(_is_placed(streaks), axis=0) for streaks in pair])
    (start, start_s), (end, end_s) = map(_known_point, pair, senses)
    arc, elapsed_s = angle_between(start, end), end_s - start_s
    rate = arc / np.maximum(elapsed_s, 1e-6)

    length = np.maximum(norm(spin), 1e-12)
    took_s = [
        s * np.diff(streaks.opened_s, axis=0)[0] + streaks.length_s
        for streaks, s in zip(pair, senses, strict=True)
    ]
    ratio = np.log(length / np.maximum(rate * took_s, 1e-12))
    along, sideways = (
        np.array(
            [np.fmax.reduce([streaks.along_rad, streaks.across_rad], axis=1) for streaks in pair]
        ).swapaxes(0, 1)
        * 6
        / length
    )
    aside = norm(unit(spin) - senses * pole[:, None])
    heading = aside / (0.01 + np.minimum(turn_rate(rate) * elapsed_s / 2, 0.15) + sideways)
    timing = length_error + 3 * np.hypot(early.jitter_s, late.jitter_s) / np.maximum(
        elapsed_s, 1e-6
    )
    # A streak that is cut off can only be too long.
    speed = np.where(whole, np.abs(ratio), ratio) / (0.03 + 1.5 * arc + along + timing)
    # In steady motion past a station, the mean rate is the geometric mean of those at the ends.
    steady = np.abs(ratio.mean(axis=0)) / (0.02 + arc**2 + along.mean(axis=0) + timing)
    steady *= whole.all(axis=0)
    misfit = np.max([*heading, *speed, steady], axis=0)
    telling = whole.any(axis=0) & (arc < _WIDEST_ARC_RAD) & (elapsed_s > 0)
    return np.where(telling & np.isfinite(misfit), misfit, np.inf), senses


def _is_placed(streaks: SkyStreaks) -> Bools:
    """An end that a star confuses is still known well enough to link its streak by."""
    return (streaks.fault == "") | ((streaks.fault == CONFUSED) & np.isfinite(streaks.along_rad))


def _known_point(streaks: SkyStreaks, sense: Ints) -> tuple[Floats, Floats]:
    """The mean of the usable ends, and its time."""
    usable = _is_placed(streaks) * 1.0
    time_s = streaks.opened_s + streaks.length_s * np.array([sense < 0, sense > 0])
    count = usable.sum(axis=0)
    mean_s = np.sum(time_s * usable, axis=0) / np.where(count, count, np.nan)
    return unit(np.sum(streaks.ray * usable, axis=1)), mean_s
