"""Chains of directions that move smoothly: the tracklets of a crowded sky.

A link joins a direction to one of the next few. Of the links that are in line with it, each
chooses the straightest before it and after it, and links that choose each other form a chain.
Asteroid surveys face the same task (Kubica and others 2007, Icarus 189, 151).

Nothing here needs the directions of one frame to share a time, which under a rolling shutter they
do not. A blunder or a missed frame is bridged by a longer link.
"""

import numpy as np

from echotetra.comparison.identification.bends import NOISE_SIGMAS, Bends
from echotetra.comparison.identification.continuation import PAUSE_ENDING_PASS_S
from echotetra.comparison.identification.sightings import (
    UnnamedSightings,
    components,
    least_of_each,
    search_keys,
)
from echotetra.comparison.identification.tracks import LONGEST_READOUT_S
from echotetra.support.arrays import (
    NO_INTS,
    Bools,
    Floats,
    Ints,
    changes,
    chunks,
    in_chunks,
    join,
    median_by,
    ranges,
    run_bounds,
    run_numbers,
)
from echotetra.support.statistics import SIGMA_PER_MEDIAN
from echotetra.support.vectors import norm

# A satellite overhead at 150 km, below which none completes a revolution.
FASTEST_RAD_S = 7.8 / 150
_LARGEST_NOISE_RAD = np.radians(0.1)
# The work grows as the square of this.
_MOST_LINKS_FROM_A_DIRECTION = 16
# In a video of a train, each has hundreds of directions to choose from.
_DIRECTIONS_AT_ONCE = 1000
_NOISE_SAMPLES = 2000
_FEWEST_NOISE_SAMPLES = 5
# A step of over four cadences is a pause, so three frames may be missing.
PAUSE_CADENCES = 4.5


def chain_labels(points: UnnamedSightings, jitter_s: Floats, fewest: int) -> Ints:
    """A label for each direction, which those of one chain share.

    A chain has at least ``fewest`` directions. ``jitter_s`` is each station's, from `scatter`.
    """
    start, end, plain = _trial_links(points)
    earlier, later, cost = _links_that_choose_each_other(points, start, end)
    triples = np.array([start[earlier], end[earlier], end[later]])
    # A triple leads to the one that begins with its later link.
    _, leading, following = np.intersect1d(later, earlier, assume_unique=True, return_indices=True)
    # In a train, a neighbour can pass for a missing direction, but then the acceleration jumps.
    crowded, steady = ~plain[later[leading]], np.ones(len(leading), dtype=bool)
    first, second = (Bends.of(points, *triples[:, k[crowded]]) for k in (leading, following))
    middle = points[triples[1, leading[crowded]]]
    middle_jitter_s = np.maximum(middle.time_sigma_s, jitter_s[middle.station])
    steady[crowded] = first.agree_with(second, middle.noise_rad, middle_jitter_s)

    chain = components(len(cost), leading[steady], following[steady])
    member, chain = _one_chain_each(triples.ravel(), np.tile(chain, 3), np.tile(cost, 3))
    long = np.bincount(chain)[chain] >= fewest
    return components(len(points), *_steps_between_pauses(points, member[long], chain[long]))


def scatter(points: UnnamedSightings) -> tuple[Floats, Floats]:
    """Each station's errors, from runs of four directions that are nearest to each other.

    The first is the noise across the tracks in radians, or 0 if there are too few runs. The second
    is the jitter of the times in seconds that explains the rest along them, or a large value.
    """
    count = np.bincount(points.station)
    stride = count // _NOISE_SAMPLES + 1
    run = [np.flatnonzero(np.arange(len(points)) % stride[points.station] == 0)]
    noisy = points.replace(noise_rad=np.full(len(points), _LARGEST_NOISE_RAD / NOISE_SIGMAS))
    for _ in range(3):
        successor = np.arange(len(points))
        start, end = _nearest_later(noisy, np.unique(run[-1]), 1)
        successor[start] = end
        run.append(successor[run[-1]])

    first, second = Bends.of(points, *run[:3]), Bends.of(points, *run[1:])
    one_object = np.ones(len(first), dtype=bool)
    for bends in (first, second):
        miss_rad, limit_rad = np.hypot(bends.along_rad, bends.across_rad), bends.step_rad / 2
        one_object &= np.isfinite(bends.misfit) & (miss_rad < limit_rad + _LARGEST_NOISE_RAD)
    first, second = first[one_object], second[one_object]
    station = points.station[run[0][one_object]]

    def sigma_rad(difference_rad: Floats) -> Floats:
        # Two successive bends differ by half of a third difference. That is free of the path's
        # curvature, and has (1 + 9 + 9 + 1) / 4 = 5 times the variance of a direction.
        return median_by(station, np.abs(difference_rad), len(count)) * SIGMA_PER_MEDIAN / 5**0.5

    across_rad = sigma_rad(second.across_rad - first.across_rad)
    along_rad = sigma_rad(second.along_rad - first.along_rad)
    rate = np.maximum(median_by(station, first.arc_rad / first.span_s, len(count)), 1e-12)
    jitter_s = np.sqrt(np.maximum(along_rad**2 - across_rad**2, 0)) / rate
    enough = np.bincount(station, minlength=len(count)) >= _FEWEST_NOISE_SAMPLES
    noise_rad = np.minimum(across_rad, _LARGEST_NOISE_RAD)
    return np.where(enough, noise_rad, 0), np.where(enough, jitter_s, PAUSE_ENDING_PASS_S)


def _misfit(points: UnnamedSightings, before: Ints, middle: Ints, after: Ints) -> Floats:
    return in_chunks(lambda *rows: Bends.of(points, *rows).misfit, before, middle, after)


def _trial_links(points: UnnamedSightings) -> tuple[Ints, Ints, Bools]:
    """The rows at which links start, in order, those at which they end, and which are plain."""
    row = np.arange(len(points))
    in_line = _misfit(points, np.maximum(row - 1, 0), row, np.minimum(row + 1, len(row) - 1)) < 1
    # Where four successive rows are in line, the middle link needs no rivals.
    plain = in_line & np.append(in_line[1:], False)
    # But a rolling shutter also reads a train's members out in line, within one frame.
    first, end = run_bounds(changes(plain))
    plain &= np.repeat(points.tai_s[end - 1] - points.tai_s[first] > LONGEST_READOUT_S, end - first)
    start, end = _nearest_later(points, row[~plain], _MOST_LINKS_FROM_A_DIRECTION)
    needed = ~_superfluous(points, start, end)
    start, end = start[needed], end[needed]
    start, end = np.append(row[plain], start), np.append(row[plain] + 1, end)
    order = np.argsort(start, kind="stable")
    return start[order], end[order], plain[start[order]]


def _superfluous(points: UnnamedSightings, start: Ints, end: Ints) -> Bools:
    """The further links from a direction whose two nearest are the next steps of a smooth path."""
    rank = np.arange(len(start)) - np.searchsorted(start, start)
    nearest = np.full(len(points), -1)
    nearest[start[rank == 0]] = end[rank == 0]
    here, second_nearest = start[rank == 1], end[rank == 1]
    in_line = _misfit(points, here, nearest[here], second_nearest) < 1
    clear = np.zeros(len(points), dtype=bool)
    clear[here] = in_line & (nearest[nearest[here]] == second_nearest)
    return clear[start] & (rank > 1)


def _nearest_later(points: UnnamedSightings, rows: Ints, most: int) -> tuple[Ints, Ints]:
    """Links from these rows to the nearest directions of the next two frames or so, in order.

    The nearest has the least sum of the time between the two and that of their arc at top speed.
    """
    # The keys are series + i × time, as complex numbers sort by their real parts first.
    keys = search_keys(points.series, points.tai_s)
    frame_start = np.searchsorted(keys, keys[rows] - 1j * LONGEST_READOUT_S)
    frame_end = np.searchsorted(keys, keys[rows] + 1j * LONGEST_READOUT_S)
    series_end = np.searchsorted(points.series, points.series[rows], "right")
    # Two rows are to spare, as the next frames may hold more directions than this one.
    two_frames_on = frame_end + 2 * (frame_end - frame_start) + 2
    reach = np.minimum(two_frames_on, series_end) - (rows + 1)

    def links(start: Ints, reach: Ints) -> tuple[Ints, Ints]:
        end, owner = ranges(start + 1, reach)
        start = start[owner]
        step_s = points.tai_s[end] - points.tai_s[start]
        arc_rad = norm(points.ray.take(end, axis=1) - points.ray.take(start, axis=1))
        distance_s = step_s + arc_rad / FASTEST_RAD_S
        longest_s = step_s + NOISE_SIGMAS * points.time_sigma_s[start]
        farthest_rad = FASTEST_RAD_S * longest_s + NOISE_SIGMAS * points.noise_rad[start]
        possible = np.flatnonzero((step_s > 0) & (arc_rad < farthest_rad))
        order = possible[np.lexsort((distance_s[possible], start[possible]))]
        rank = np.arange(len(order)) - np.searchsorted(start[order], start[order])
        return start[order[rank < most]], end[order[rank < most]]

    parts = chunks(len(rows), _DIRECTIONS_AT_ONCE)
    start, end = join([links(rows[part], reach[part]) for part in parts])
    return start, end


def _links_that_choose_each_other(
    points: UnnamedSightings, start: Ints, end: Ints
) -> tuple[Ints, Ints, Floats]:
    """The earlier and the later link of each such pair, and its cost."""
    first_link = np.searchsorted(start, np.arange(len(points) + 1))

    def in_line(links: Ints) -> tuple[Ints, Ints, Floats]:
        middle = end[links]
        later, owner = ranges(first_link[middle], first_link[middle + 1] - first_link[middle])
        earlier = links[owner]
        misfit = _misfit(points, start[earlier], end[earlier], end[later])
        earlier, later, misfit = earlier[misfit < 1], later[misfit < 1], misfit[misfit < 1]
        span_s = points.tai_s[end[later]] - points.tai_s[start[earlier]]
        # The nearest frames win, and among them the straightest path: skipping a frame, which
        # makes the span 3/2 as long, costs as much as the worst misfit.
        return earlier, later, np.log(span_s) + np.log(3 / 2) * misfit

    links = np.arange(len(start))
    earlier, later, cost = join([in_line(links[part]) for part in chunks(len(links))])
    mutual = np.intersect1d(
        least_of_each(earlier, cost), least_of_each(later, cost), assume_unique=True
    )
    return earlier[mutual], later[mutual], cost[mutual]


def _one_chain_each(member: Ints, chain: Ints, cost: Floats) -> tuple[Ints, Ints]:
    """Settle the claims of several chains on one direction.

    The members of a train also line up from one member to the next, as a wheel's spokes do in a
    film. Such a chain is short, and most of its directions are in longer ones.
    """
    if not len(member):
        return NO_INTS, NO_INTS
    distinct = least_of_each(chain.astype(np.int64) * (member.max() + 1) + member, cost)
    member, chain, cost = member[distinct], chain[distinct], cost[distinct]
    length = np.bincount(chain)
    by_cost = np.argsort(cost)
    longest_claims = by_cost[least_of_each(member[by_cost], -length[chain[by_cost]].astype(float))]
    genuine = (2 * np.bincount(chain[longest_claims], minlength=len(length)) > length)[chain]
    member, chain, cost = member[genuine], chain[genuine], cost[genuine]
    best_claims = least_of_each(member, cost)
    return member[best_claims], chain[best_claims]


def _steps_between_pauses(points: UnnamedSightings, member: Ints, chain: Ints) -> tuple[Ints, Ints]:
    """The pairs of successive rows in each chain.

    Four directions judge a pause better than three, so pauses are left to `joined_across_gaps`.
    """
    order = np.lexsort((member, chain))
    member, chain = member[order], run_numbers(changes(chain[order]))
    step_s = np.where(np.diff(chain) == 0, np.diff(points.tai_s[member]), 0)
    padded_s = np.pad(step_s, 1)
    before_s, after_s = padded_s[:-2], padded_s[2:]
    pause = step_s > PAUSE_CADENCES * np.maximum(before_s, after_s)
    # A last direction could not be joined again, so it stays if nothing else was seen meanwhile.
    at_an_end = (before_s == 0) | (after_s == 0)
    pause &= ~(at_an_end & (np.diff(member) == 1))
    linked = (step_s > 0) & ~pause
    return member[:-1][linked], member[1:][linked]
