"""Chords between events: those that were given, or those that an orbit supplies.

Directions give a figure no size, so its scale comes from chords, as in Pachelski and Zieliński's
method. An orbit's chord is |r(t₂) − r(t₁)|, with both positions on Earth-fixed axes. To make the
chords long, events in the first half of a pass are paired, in order, with those in the second.
"""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.chords import Chords, chord_sigma_m
from echotetra.earth.timescales import describe_instant, to_tai_s
from echotetra.reduction.assumptions import value_span
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.events import Events
from echotetra.reduction.tables import result_table, times_of
from echotetra.support.arrays import (
    NO_FLOATS,
    NO_INTS,
    Columns,
    Floats,
    Ints,
    changes,
    join,
    nearest,
    ranges,
    run_bounds,
)
from echotetra.support.checks import require
from echotetra.support.errors import GeometryWarning, InputError, warn
from echotetra.support.names import encode_names, satellite_key
from echotetra.support.vectors import norm

# An orbit's error changes little during a pass, so its chords are this strongly correlated.
DEFAULT_CORRELATION = 0.9
# Sharing their error, more chords than this to a pass would add cost but little else.
_MOST_PER_PASS = 32
_MATCH_S = 1e-5
# A chord's end still belongs to a pass if it lies no further outside it than this.
_PASS_MARGIN_S = 0.5


@dataclass(frozen=True, eq=False)
class EventChords(Columns):
    """In the order of their start."""

    start: Ints  # event
    end: Ints
    length_m: Floats
    sigma_m: Floats
    number: Ints  # among the given chords; −1 for an orbit's

    @property
    def keys(self) -> Ints:
        """One number for each pair of ends."""
        return (self.start.astype(np.int64) << 32) + self.end


NO_CHORDS = EventChords(NO_INTS, NO_INTS, NO_FLOATS, NO_FLOATS, NO_INTS)


def chord_ends(campaign: Campaign, chords: Chords) -> tuple[Ints, Floats]:
    """The given chords that start and end in passes: their numbers, and their ends on the line."""
    require(chords, Chords, "chords")
    ends_s = np.sort([to_tai_s(chords.start), to_tai_s(chords.end)], axis=0)
    names, code = encode_names(chords.satellite, satellite_key)
    passes, by_satellite = campaign.passes, []
    for satellite, (name, orbit) in enumerate(
        zip(campaign.satellites, campaign.orbits, strict=True)
    ):
        keys = {"", *map(satellite_key, (name, *(orbit.identifiers if orbit else ())))}
        meant = np.array([not name or satellite_key(other) in keys for other in names], dtype=bool)
        number, its_passes = (
            np.flatnonzero(meant[code]),
            np.flatnonzero(passes.satellite == satellite),
        )
        time_s = ends_s[:, number]
        passes_begun = np.searchsorted(passes.first_s[its_passes], time_s + _PASS_MARGIN_S)
        pass_index = its_passes[np.maximum(passes_begun - 1, 0)]
        after_start = time_s > passes.first_s[pass_index] - _PASS_MARGIN_S
        before_end = time_s < passes.last_s[pass_index] + _PASS_MARGIN_S
        whole = (after_start & before_end).all(axis=0)
        by_satellite.append((number[whole], passes.on_line(time_s, pass_index)[:, whole]))
    return join(by_satellite)


class ChordSource:
    """The source of chords for any selection of a campaign's events."""

    def __init__(
        self,
        campaign: Campaign,
        events: Events,
        chords: Chords | None,
        sigma: u.Quantity | None,
        correlation: float = DEFAULT_CORRELATION,
    ) -> None:
        if not 0 <= correlation <= 1:
            raise InputError(f"the chords' correlation must lie from 0 to 1, not {correlation}")
        if sigma is not None:
            chord_sigma_m(sigma, np.ones(()))
        self.campaign, self.chords, self.sigma = campaign, chords, sigma
        self.correlation = correlation
        self._given = NO_CHORDS if chords is None else self._match(chords, events)

    def among(self, events: Events, campaign: Campaign | None = None) -> "ChordSource":
        """The same source, for events that were paired afresh."""
        return ChordSource(
            campaign or self.campaign, events, self.chords, self.sigma, self.correlation
        )

    def warn_of_unmatched(self) -> None:
        if self.chords is not None and len(self._given) < len(self.chords):
            first = np.setdiff1d(np.arange(len(self.chords)), self._given.number)[0]
            warn(
                f"{len(self.chords) - len(self._given)} of {len(self.chords)} chords match no pair "
                "of shared instants and are not used; the first starts at "
                f"{_when(self.chords, first)}",
                GeometryWarning,
            )

    def chords_of(self, events: Events) -> EventChords:
        """The given chords, or else long ones from the orbit that use each event once."""
        if self.chords is not None:
            numbers, given = events.instants.number, self._given
            start, end = (
                nearest(numbers.astype(float), n.astype(float)) for n in (given.start, given.end)
            )
            present = (numbers[start] == given.start) & (numbers[end] == given.end)
            return given.replace(start=start, end=end)[present]
        start, end = halves(events.instants.pass_index, _MOST_PER_PASS)
        return self.from_orbit(events, start, end)

    def from_orbit(self, events: Events, start: Ints, end: Ints) -> EventChords:
        instants = events.instants
        xyz_m = instants.orbit_state[0]
        known = np.isfinite(xyz_m[0, start])
        start, end = start[known], end[known]
        length_m = norm(xyz_m[:, end] - xyz_m[:, start])
        if self.sigma is not None:
            sigma_m = chord_sigma_m(self.sigma, length_m)
        else:
            sigma_m = np.empty(len(start))
            for orbit, rows in self.campaign.by_orbit(instants.pass_index[start]):
                span_s = instants.tai_s[start[rows]], instants.tai_s[end[rows]]
                sigma_m[rows] = orbit.inner.chord_sigma_m(*span_s)
        return EventChords(start, end, length_m, sigma_m, np.full(len(start), -1))

    def _match(self, chords: Chords, events: Events) -> EventChords:
        """The given chords, between the events' lasting numbers."""
        instants = events.instants
        line_s = self.campaign.passes.on_line(instants.tai_s, instants.pass_index)
        number, ends_s = chord_ends(self.campaign, chords)
        event = nearest(line_s, ends_s)
        matched = np.all(np.abs(line_s[event] - ends_s) < _MATCH_S, axis=0)
        number, (start, end) = number[matched], instants.number[event[:, matched]]
        uses = np.bincount(number, minlength=len(chords))
        if uses.max(initial=0) > 1:
            raise InputError(
                f"the chord from {_when(chords, int(uses.argmax()))} fits two satellites: "
                "name its satellite"
            )
        if not len(number):
            raise InputError(
                "no chord starts and ends at instants that two stations share: check that the "
                "chords and the observations have the same time scale and satellite"
            )
        length_m = chords.length.to_value(u.m)[number]
        sigma_m = chords.sigma.to_value(u.m)[number]
        if self.sigma is not None:
            sigma_m = chord_sigma_m(self.sigma, length_m)
        return EventChords(start, end, length_m, sigma_m, number)[np.lexsort((end, start))]


def _when(chords: Chords, number: int) -> str:
    return describe_instant(to_tai_s(chords.start[number]), chords.start.scale)


def halves(group: Ints, most: int | None = None) -> tuple[Ints, Ints]:
    """Pair each row in the first half of its group with the same row in the second half.

    The middle row of an odd group serves twice. ``most`` thins each group's pairs evenly.
    """
    first, end = run_bounds(changes(group))
    size = end - first
    available = np.where(size > 1, (size + 1) // 2, 0)
    count = available if most is None else np.minimum(available, most)
    index, owner = ranges(np.zeros_like(first), count)
    start = first[owner] + index * available[owner] // count[owner]
    return start, start + size[owner] // 2


def rejected_chords(campaign: Campaign, events: Events, chords: EventChords) -> QTable:
    """In order, and each once however many baselines left it out."""
    chords = chords[np.unique(chords.keys, return_index=True)[1]]
    start, end = (np.searchsorted(events.instants.number, n) for n in (chords.start, chords.end))
    columns = {
        "start": times_of(campaign, events.instants.tai_s[start]),
        "end": times_of(campaign, events.instants.tai_s[end]),
        "length": chords.length_m / 1e3 * u.km,
    }
    return result_table(campaign, columns)


def chord_assumption(scale: ChordSource, sigma_m: Floats) -> str:
    orbits = dict.fromkeys(orbit.kind for orbit in scale.campaign.orbits if orbit is not None)
    source = "given" if scale.chords is not None else f"from {', '.join(orbits)}"
    return (
        f"{source}; errors {value_span(sigma_m)} m, correlated {scale.correlation:g} within a pass"
    )
