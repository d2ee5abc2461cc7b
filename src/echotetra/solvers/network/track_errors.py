"""The errors that the directions of one track share: their size, and the solution with them.

A track's offset, along and across, is a short cosine series in time: a constant, and slower and
faster drifts. The sum of the terms' variances, and how fast they fall off, are found from the
restricted likelihood of the residuals. A stated error of the track's clock is one more term.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from echotetra.reduction.events.events import Events
from echotetra.solvers.network.algebra.elimination import Elimination, Normals, Ties
from echotetra.solvers.network.iteration import linearised
from echotetra.solvers.network.problem import Fit, Problem
from echotetra.solvers.weights import TRACK_TERMS, Spectrum, find_spectrum, spectrum_evidence
from echotetra.support.arrays import (
    Floats,
    Ints,
    changes,
    ranges,
    run_bounds,
    run_numbers,
    stable_order,
    sum_by,
)

# After this long a pause, the telescope has moved on and the air has changed.
_PAUSE_S = 600.0
_CLOCK_TERM = TRACK_TERMS
# The size is found from a few groups of whole passes, as each costs the cube of its terms.
_TERMS_IN_A_GROUP = 400
_MOST_GROUPS = 6
# With more sightings than this, a quick look decides whether the full test is worth its time.
_MANY_SIGHTINGS = 3000


class Terms(NamedTuple):
    """The normal equations of some tracks' terms, with the satellite eliminated."""

    basis: Any  # (2 × sightings, terms), in units of the sightings' errors
    order: Ints  # of each term in its series, or `_CLOCK_TERM`
    own: Any  # (terms, terms), in blocks of passes
    with_stations: Any
    pull: Floats
    sightings: slice


class WithTracks(NamedTuple):
    offset_rad: Floats  # (2, sightings)
    normal_matrix: Floats


def tracks_of(events: Events) -> tuple[Ints, Ints]:
    """The sightings in the order of their tracks, and the track of each in that order."""
    seen = events.sightings
    order = stable_order(seen.station)
    event = seen.event[order]
    starts = changes(seen.station[order], events.instants.pass_index[event])
    starts[1:] |= np.diff(events.instants.tai_s[event]) > _PAUSE_S
    return order, run_numbers(starts)


def may_share_errors(fit: Fit) -> bool:
    """False only if there are many sightings, and those of a track plainly do not correlate."""
    if len(fit.events.sightings) <= _MANY_SIGHTINGS:
        return True
    events = fit.events.select(slice(fit.events.bounds[min(len(fit.events), 20_000)]))
    order, track = tracks_of(events)
    products = np.prod([fit.step.residual[:, order[k : len(order) - 1 + k]] for k in (0, 1)], 0)
    products *= np.diff(track) == 0
    # Whole tracks see a small constant offset best, and neighbours a quick drift.
    sums, squares = (sum_by(track, fit.step.residual[:, order] ** k, track[-1] + 1) for k in (1, 2))
    return any(
        excess.sum() > 2 * np.sqrt(np.sum(excess**2)) for excess in (products, sums**2 - squares)
    )


def _basis(events: Events, sigma_rad: Floats, by_clock: Floats) -> tuple[Any, Ints]:
    """What each term does to each sighting, and the terms' orders. ``by_clock`` is for one σ."""
    order, track = tracks_of(events)
    first, end = run_bounds(changes(track))
    time_s, count = events.instants.tai_s[events.sightings.event[order]], end - first
    share = (time_s - time_s[first][track]) / np.maximum(time_s[end - 1] - time_s[first], 1e-9)[
        track
    ]
    phase = np.pi * (share * (count[track] - 1) + 0.5) / count[track]

    terms = np.minimum(count, TRACK_TERMS)
    column, member = ranges((np.cumsum(terms) - terms)[track], terms[track])
    term_order = ranges(np.zeros_like(terms), terms)[0]
    k, sighting = term_order[column], order[member]
    wave = np.where(k, np.sqrt(2) * np.cos(k * phase[member]), 1) / sigma_rad[:, sighting]
    axis, rows = np.arange(2)[:, None], 2 * len(order)
    places = (2 * sighting + axis).ravel(), (2 * column + axis).ravel()
    series = sparse.csr_array((wave.ravel(), places), shape=(rows, 2 * len(term_order)))

    places = (2 * order + axis).ravel(), np.tile(track, 2)
    clocks = sparse.csc_array((by_clock[:, order].ravel(), places), shape=(rows, len(first)))
    clocks = clocks[:, np.flatnonzero(abs(clocks).sum(axis=0))]
    orders = np.append(np.repeat(term_order, 2), np.full(clocks.shape[1], _CLOCK_TERM))
    return sparse.hstack([series, clocks], format="csr"), orders


def _terms(problem: Problem, fit: Fit, rows: slice) -> Terms:
    """For a range of events that holds whole passes."""
    own = slice(fit.events.bounds[rows.start], fit.events.bounds[rows.stop])
    events, state = fit.events.select(own), fit.state.of(rows)
    seen, width = events.sightings, problem.free.shape[1]
    design, sigma_rad, _ = linearised(problem, events, state, clocks=True)
    clock_sigma_s = problem.synchronised.clock_sigma_s[seen.number]
    basis, order = _basis(events, sigma_rad, design.by_station[:, 3] * clock_sigma_s)

    links, size = fit.links.within(rows), problem.free.size
    ties = Ties(links, events.instants.pass_index, state.satellite_m, problem.scale.correlation)
    elimination = Elimination(
        seen.event,
        seen.station,
        design.replace(by_station=design.by_station[:, :width]),
        Normals(np.zeros((size, size)), np.zeros(size), np.zeros(size)),
        ties if len(links) else None,
    )
    pull = basis.T @ fit.step.residual[:, own].T.ravel()
    return Terms(basis, order, *elimination.with_unknowns(basis), pull, own)


def _groups(fit: Fit) -> Iterator[slice]:
    """A few ranges of whole passes, from all over the campaign."""
    events, links = fit.events, fit.links
    order, track = tracks_of(events)
    first, end = run_bounds(changes(track))
    first_event = events.sightings.event[order[first]]
    terms = np.bincount(first_event, 2 * np.minimum(end - first, TRACK_TERMS), len(events))
    cuts = events.cuts(links.start, links.end, whole_passes=True)
    cuts = cuts[changes((np.cumsum(terms) - terms)[cuts] // _TERMS_IN_A_GROUP)]
    bounds = np.append(cuts, len(events))
    for k in np.unique(np.linspace(0, len(cuts) - 1, _MOST_GROUPS).astype(int)):
        yield slice(bounds[k], bounds[k + 1])


def track_spectrum(problem: Problem, fit: Fit, test: bool) -> Spectrum:
    """The variances of the tracks' terms, and what the sightings' own must be multiplied by."""
    groups, sampled = [], np.zeros(len(fit.events.sightings), dtype=bool)
    clock_chi_square = 0.0
    for rows in _groups(fit):
        terms = _terms(problem, fit, rows)
        with_stations = terms.with_stations.toarray()
        matrix = terms.own.toarray() - with_stations @ fit.prior_covariance @ with_stations.T
        pull, clock = terms.pull, terms.order == _CLOCK_TERM
        # The clocks' variance is known, so they are eliminated.
        gain = matrix[:, clock] @ np.linalg.inv(matrix[clock][:, clock] + np.eye(clock.sum()))
        clock_chi_square += pull[clock] @ (pull - gain @ pull[clock])[clock]
        matrix, pull = matrix - gain @ matrix[clock], pull - gain @ pull[clock]
        groups.append((matrix[~clock][:, ~clock], pull[~clock], terms.order[~clock]))
        sampled[terms.sightings] = True

    # The chords and distances count in proportion to the sample.
    squares, share = np.sum(fit.step.residual**2, axis=0), sampled.mean()
    chi_square = squares[sampled].sum() + share * (fit.step.chi_square - squares.sum())
    freedom = fit.redundancy[sampled].sum() + share * (fit.freedom - fit.redundancy.sum())
    evidence = spectrum_evidence(groups)
    chi_square -= clock_chi_square
    return find_spectrum(evidence, chi_square, freedom, problem.track_sigma_rad, test)


def with_track_errors(problem: Problem, fit: Fit, spectrum: Spectrum) -> WithTracks:
    """The tracks' offsets by generalised least squares, and the stations' matrix with them."""
    sigma = np.sqrt(np.append(spectrum.variance_rad2, 1) / spectrum.noise)
    matrix, rhs, parts = fit.normal_matrix.copy(), np.zeros(len(fit.normal_matrix)), []
    for rows, _ in fit.events.batches(fit.links.start, fit.links.end, whole_passes=True):
        terms = _terms(problem, fit, rows)
        scale = sparse.diags_array(sigma[terms.order])
        covariance = scale @ _inverse_with_priors(scale @ terms.own @ scale) @ scale
        follow = covariance @ terms.with_stations
        matrix -= (terms.with_stations.T @ follow).toarray()
        rhs -= follow.T @ terms.pull
        parts.append((terms.basis, covariance @ terms.pull, follow))

    free, change = problem.free.ravel(), np.zeros(len(rhs))
    change[free] = np.linalg.solve(matrix[np.ix_(free, free)], rhs[free])
    offset = np.concatenate([basis @ (own - follow @ change) for basis, own, follow in parts])
    return WithTracks(offset.reshape(-1, 2).T * fit.sigma_rad, matrix)


def _inverse_with_priors(matrix: Any) -> Any:
    """The inverse of the identity plus a sparse matrix of blocks, all blocks of a size at once."""
    block = connected_components(matrix, directed=False)[1]
    order, sizes = stable_order(block), np.bincount(block)
    first, place = np.cumsum(sizes) - sizes, np.empty_like(order)
    place[order] = np.arange(len(order))
    place -= first[block]
    entries, rows, columns, values = matrix.tocoo(), [], [], []
    for size in np.unique(sizes):
        slot, own = np.cumsum(sizes == size) - 1, sizes[block[entries.row]] == size
        row, column = entries.row[own], entries.col[own]
        dense = np.tile(np.eye(size), (slot[-1] + 1, 1, 1))
        dense[slot[block[row]], place[row], place[column]] += entries.data[own]
        index = order[first[sizes == size, None] + np.arange(size)]
        rows.append(np.repeat(index.ravel(), size))
        columns.append(np.repeat(index, size, axis=0).ravel())
        values.append(np.linalg.inv(dense).ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), places), shape=matrix.shape)
