"""The network as a model for the estimator: a free position of the satellite at each event.

This is geometric satellite triangulation (Seeber 2003). Directions give the figure's
shape. Its size comes from chords between events, from surveyed distances, or from fixed stations.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.chords import NO_CHORDS, ChordSource, EventChords
from echotetra.reduction.events.events import Events, Motion
from echotetra.reduction.events.synchronise import Synchronised
from echotetra.solvers.estimation.equations import DistanceEquations, Equations, PriorEquations
from echotetra.solvers.limits import LONGEST_STEP_SHARE
from echotetra.solvers.network.determinacy import require_connected
from echotetra.solvers.network.equations import sighting_equations
from echotetra.solvers.network.usable import linear_chords, outlying_chords
from echotetra.support.arrays import (
    NO_FLOATS,
    NO_INTS,
    Bools,
    Columns,
    Floats,
    Ints,
    connected_parts,
    join,
    largest_by,
)
from echotetra.support.vectors import norm, unit

# Keeps a length that is given twice, or as exact, from making the equations singular.
LEAST_LENGTH_SIGMA_M = 1e-3


@dataclass(frozen=True, eq=False)
class Distances(Columns):
    """Surveyed distances between stations."""

    start: Ints
    end: Ints
    length_m: Floats
    sigma_m: Floats

    def equations(self, station_m: Floats) -> DistanceEquations:
        line_m, each = station_m[:, self.end] - station_m[:, self.start], np.arange(len(self))
        design = np.zeros((len(self), station_m.shape[1], 3))
        design[each, self.end] = (unit(line_m) / self.sigma_m).T
        design[each, self.start] = -design[each, self.end]
        residual = (self.length_m - norm(line_m)) / self.sigma_m
        return DistanceEquations(design.reshape(len(self), station_m.size), residual)


NO_DISTANCES = Distances(NO_INTS, NO_INTS, NO_FLOATS, NO_FLOATS)


@dataclass(frozen=True, eq=False)
class Network:
    """A campaign's events, and what is asked of its stations."""

    synchronised: Synchronised
    scale: ChordSource
    fixed: Bools
    origin_m: Floats  # zero, or NaN where positions only count from the first station
    distances: Distances = NO_DISTANCES
    taken_s: Floats | float = 0.0  # what has been taken off each track's tags, before the pairing

    @property
    def campaign(self) -> Campaign:
        return self.scale.campaign


@dataclass(frozen=True, eq=False)
class NetworkModel:
    network: Network
    events: Events
    satellite_m: Floats
    station_m: Floats
    late_s: Floats
    chords: EventChords = NO_CHORDS
    rejected_chords: EventChords = NO_CHORDS  # between the events' lasting numbers
    weak: Ints = field(default_factory=NO_INTS.copy)  # numbers of sightings that gave no range
    apart: bool = False  # each event is placed on its own, whatever its tracks share with others

    @property
    def offset_m(self) -> Floats:
        """From the station to the satellite, for each sighting."""
        return self.events.offsets(self.satellite_m, self.station_m)

    def motion(self, events: Events, satellite_m: Floats) -> Motion:
        return events.motion(self.station_m, satellite_m, self.network.origin_m)

    def late_on_tags_s(self, events: Events) -> Floats:
        """How late each sighting's tag still is."""
        return (self.late_s - self.network.taken_s)[events.sightings.track]

    @cached_property
    def equations(self) -> Equations:
        settings, parts = self.network.campaign.settings, []
        for rows, batch in self.events.batches():
            satellite_m = self.satellite_m[:, rows]
            offset_m = batch.offsets(satellite_m, self.station_m)
            motion = self.motion(batch, satellite_m)
            parts.append(sighting_equations(motion, offset_m, self.late_on_tags_s(batch), settings))
        event = self.events.sightings.event
        # Where the rays leave a range undetermined, a step of that range is like one error.
        damping = largest_by(event, norm(self.offset_m), len(self.events)) ** -2
        return Equations(
            join(parts).replace(block=event, target=event),
            self._chord_equations(),
            np.arange(len(self.events)) if self.apart else self._group_of_event(),
            np.array([damping] * 3),
            priors_are_chords=len(self.chords) > 0,
            distances=self.network.distances.equations(self.station_m),
        )

    def _chord_equations(self) -> PriorEquations:
        chords, correlation = self.chords, self.network.scale.correlation
        line_m = self.satellite_m[:, chords.end] - self.satellite_m[:, chords.start]
        return PriorEquations(
            np.array([chords.start, chords.end]),
            np.array([-unit(line_m), unit(line_m)]),
            chords.length_m - norm(line_m),
            np.hypot(np.sqrt(1 - correlation) * chords.sigma_m, LEAST_LENGTH_SIGMA_M),
            np.sqrt(correlation) * chords.sigma_m,
        )

    def _group_of_event(self) -> Ints:
        """Events are tied by a track or a chord, and a pass's chords by the error they share."""
        seen, chords, count = self.events.sightings, self.chords, len(self.events)
        first_pass = count + len(self.late_s)
        of_pass = first_pass + self.events.instants.pass_index[chords.start]
        one = np.concatenate([seen.event, chords.start, chords.start])
        other = np.concatenate([count + seen.track, chords.end, of_pass])
        return connected_parts(one, other, first_pass + len(self.network.campaign.passes))[:count]

    def moved(self, station_m: Floats, late_s: Floats, block_step: Floats) -> Self:
        """A weak event is held back alone, so that it does not stall the rest."""
        move = norm(self.events.offsets(block_step, station_m - self.station_m)) / norm(
            self.offset_m
        )
        longest = largest_by(self.events.sightings.event, move, len(self.events))
        step_m = block_step * LONGEST_STEP_SHARE / np.maximum(longest, LONGEST_STEP_SHARE)
        return replace(
            self, satellite_m=self.satellite_m + step_m, station_m=station_m, late_s=late_s
        )

    def with_chords(self) -> Self:
        """With all chords of its events that linear equations hold for, less those rejected."""
        events, chords = self.events, self.network.scale.chords_of(self.events)
        was_rejected = np.isin(_by_event_number(chords, events).keys, self.rejected_chords.keys)
        chords = linear_chords(events, chords[~was_rejected], self.station_m, self.satellite_m)
        outlying = outlying_chords(chords, self.satellite_m)
        rejected = join([self.rejected_chords, _by_event_number(chords[outlying], events)])
        return replace(self, chords=chords[~outlying], rejected_chords=rejected)

    def of(self, sightings: Bools | Ints) -> Self:
        """With only these, and the chords that their events have."""
        events = self.events.select(sightings)
        kept = np.searchsorted(self.events.instants.number, events.instants.number)
        return replace(self, events=events, satellite_m=self.satellite_m[:, kept]).with_chords()

    def without(self, points: Bools, priors: Bools | None = None) -> Self:
        """An `UndeterminedError` says so if the rest no longer hold every station."""
        rejected = self.rejected_chords
        if priors is not None:
            rejected = join([rejected, _by_event_number(self.chords[priors], self.events)])
        model = replace(self, rejected_chords=rejected).of(~points)
        require_connected(model.events, self.network.campaign.stations, self.network.fixed)
        return model


def _by_event_number(chords: EventChords, events: Events) -> EventChords:
    lasting = events.instants.number
    return chords.replace(start=lasting[chords.start], end=lasting[chords.end])
