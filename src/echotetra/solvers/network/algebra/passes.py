"""The elimination of passes, whose events are tied together by chords or by their tracks' terms.

Every column of the equations is first freed of what the events' positions can take up, under the
conditions of `chords`. The tracks' terms go next, and the cameras' unknowns remain. Each pass has
columns only for the tracks and stations that it holds, and many passes go at once.
"""

from typing import NamedTuple

import numpy as np

from echotetra.earth.grid import occupied_cells
from echotetra.solvers.estimation.weighting import TermElimination
from echotetra.solvers.network.algebra.chords import ChordConditions, ChordEquations
from echotetra.support.arrays import Floats, Ints, changes, mean_by, run_numbers
from echotetra.support.padding import Padding
from echotetra.support.vectors import invert_3x3


class PassEquations(NamedTuple):
    """Of unit error, with the sightings along the first axis and in the order of their events."""

    group: Ints  # the pass
    event: Ints
    station: Ints
    track: Ints
    by_terms: Floats  # (n, 2, terms)
    by_camera: Floats  # (n, 2, unknowns)
    residual: Floats  # (n, 2)


class PassResiduals(NamedTuple):
    deviate: Floats  # (2, n)
    covariance: Floats  # (2, 2, n)
    of_chords: Floats  # as from `ChordConditions.residuals`


class _Owners:
    """The tracks, or the stations, that each pass has columns for."""

    def __init__(self, sightings: Padding, owner: Ints) -> None:
        count = int(owner.max()) + 1
        pairs, pair = occupied_cells(sightings.group * count + owner)
        self.numbers: Ints = pairs % count
        self.layout = Padding(pairs // count, len(sightings))
        self._slot = self.layout.slot[pair]

    def spread(self, columns: Floats) -> Floats:
        """Each sighting's ``columns``, put in the place of its owner among those of its pass."""
        spread = np.zeros((len(columns), 2, self.layout.width, columns.shape[-1]))
        spread[np.arange(len(columns)), :, self._slot] = columns
        return spread.reshape(len(columns), 2, -1)


class PassElimination:
    """The normal equations of some passes, each reduced to those of its cameras.

    Parameters
    ----------
    seen, chords
        The equations of those passes.
    term_sigma
        The prior errors of the terms of every track in the network, of shape (terms, tracks).
    """

    def __init__(self, seen: PassEquations, chords: ChordEquations, term_sigma: Floats) -> None:
        self._sightings = sightings = Padding.of_runs(changes(seen.group))
        self._tracks, stations = _Owners(sightings, seen.track), _Owners(sightings, seen.station)
        self._terms_per_track, width = len(term_sigma), seen.by_camera.shape[-1]
        # The places of each pass's unknowns among all. The padding's columns are zero.
        unknowns = stations.layout.padded(stations.numbers[:, None] * width + np.arange(width))
        self.unknowns: Ints = unknowns.reshape(len(sightings), -1)
        by_terms, by_cameras = self._tracks.spread(seen.by_terms), stations.spread(seen.by_camera)
        columns = np.concatenate([by_terms, by_cameras, seen.residual[..., None]], axis=-1)

        starts = changes(seen.event)
        self._event, first = run_numbers(starts), np.flatnonzero(starts)
        self._events = Padding(sightings.group[first], len(sightings))
        self._by_satellite = by_satellite = -seen.by_camera[..., :3]
        normal = np.add.reduceat(by_satellite.mT @ by_satellite, first)
        self._event_covariance = np.ascontiguousarray(invert_3x3(normal.T).T)
        positions = self._event_covariance @ np.add.reduceat(by_satellite.mT @ columns, first)

        # The variance that tracks share, as a multiple of the noise's, on each of two axes.
        shared = np.sum((seen.by_terms * term_sigma.T[seen.track, None]) ** 2, axis=(1, 2)) / 2
        self._chords = ChordConditions(
            chords._replace(ends=np.searchsorted(seen.event[first], chords.ends)),
            self._events,
            self._event_covariance,
            mean_by(sightings.group, shared, len(sightings)),
        )
        self._positions, of_chords = self._chords.applied(positions)

        columns -= by_satellite @ self._positions[self._event]
        of_sightings = sightings.padded(columns).reshape(len(sightings), -1, columns.shape[-1])
        self._chord_rows = slice(2 * sightings.width, None)
        prior_sigma = self._tracks.layout.padded(term_sigma.T[self.tracks])
        self._terms = TermElimination(
            np.concatenate([of_sightings, of_chords], axis=1),
            prior_sigma.reshape(len(sightings), -1),
        )

    @property
    def tracks(self) -> Ints:
        return self._tracks.numbers

    @property
    def gram(self) -> Floats:
        """Each pass's normal matrix of its `unknowns`, bordered by the right-hand side and χ²."""
        return self._terms.gram

    def matrix_of_chords(self) -> Floats:
        return self._terms.matrix_of(self._chord_rows)

    def log_determinant(self) -> float:
        of_events = -np.linalg.slogdet(self._event_covariance)[1].sum()
        return float(self._terms.log_determinant + of_events + self._chords.log_determinant())

    def satellite_steps_m(self, step: Floats) -> Floats:
        step = step[self.unknowns]
        of_columns = np.column_stack([-self._terms.terms(step), -step, np.ones(len(step))])
        return np.einsum("eic,ec->ie", self._positions, of_columns[self._events.group])

    def residuals(self, step: Floats, covariance: Floats) -> PassResiduals:
        deviate, chords = self._terms.deviates(step[self.unknowns]), self._chord_rows
        left, right = self._terms.hat_factors(self._of_unknowns(covariance))
        of_position = (self._event_covariance - self._chords.gained_covariance())[self._event]
        fitted = self._by_satellite @ of_position @ self._by_satellite.mT
        fitted += self._of_sightings(left) @ self._of_sightings(right).mT
        return PassResiduals(
            self._of_sightings(deviate).T,
            (np.eye(2) - fitted).transpose(1, 2, 0),
            self._chords.residuals(deviate[:, chords], left[:, chords] @ right[:, chords].mT),
        )

    def term_covariance(self, covariance: Floats) -> Floats:
        """Of the `tracks`, of shape (tracks, terms, terms)."""
        whole, tracks = (
            self._terms.term_covariance(self._of_unknowns(covariance)),
            self._tracks.layout,
        )
        by_track = whole.reshape(len(whole), tracks.width, self._terms_per_track, tracks.width, -1)
        return by_track[tracks.group, tracks.slot, :, tracks.slot]

    def _of_unknowns(self, covariance: Floats) -> Floats:
        """Each pass's part of the ``covariance`` of all the cameras."""
        return covariance[self.unknowns[..., None], self.unknowns[:, None]]

    def _of_sightings(self, rows: Floats) -> Floats:
        """From shape (passes, rows, ...) to (sightings, 2, ...), without the chords' rows."""
        sightings = self._sightings
        return rows[sightings.group[:, None], 2 * sightings.slot[:, None] + np.arange(2)]
