"""The stations' clocks: finding them from the tracks, and testing them where nobody asked."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from echotetra.reduction.events.chords import ChordSource
from echotetra.reduction.events.events import Events
from echotetra.reduction.events.synchronise import synchronise
from echotetra.reduction.left_out import UndeterminedError
from echotetra.solvers.network.blunders import without_outliers
from echotetra.solvers.network.determinacy import LooseClockError, clock_is_loose, covariance_from
from echotetra.solvers.network.estimate import Cleaned, Outcome, clean, weigh
from echotetra.solvers.network.iteration import equations_at, settle
from echotetra.solvers.network.problem import Problem, State
from echotetra.solvers.network.track_errors import may_share_errors
from echotetra.support.arrays import Bools, Floats, Ints, changes, norm, run_bounds
from echotetra.support.errors import EchotetraError, GeometryError

# A clock's error may be this many times what it would be with all positions known. Two passes
# in different directions give 1 to 5, and a single pass mostly 25 to 50.
_LOOSEST_CLOCK = 10
# An offset that nobody asked for is believed from this many times its error.
_SIGNIFICANT = 4.5
# Velocities from positions carry a clock's offset only over a small share of the track.
_SHARE_OF_A_PASS = 0.01
_RETIMING_ROUNDS = 6
_RETIMING_STEPS = 3
# Cameras without GNSS time are off by about this much.
_USUAL_CLOCK_S = 0.01
_FEW_PASSES = 3
_MOST_SUSPECTS = 3


@dataclass(frozen=True, eq=False)
class ClockTest:
    """What a fit that trusts the clocks says about each."""

    suspect: Bools
    loose: Bools  # an offset would move stations, and hardly show
    shift_m_per_s: Floats  # the furthest that it would move one

    def matters(self, outcome: Outcome) -> Bools:
        """Whether an offset such as clocks often have would exceed the result's error."""
        return self.shift_m_per_s * _USUAL_CLOCK_S > outcome.position_error_m


@dataclass(frozen=True, eq=False)
class Solved:
    outcome: Outcome
    clock_s: Floats  # in all, with what was taken off the tags
    test: ClockTest | None  # None if the clocks were asked for, or there was no call for a test

    @property
    def clock_sigma_s(self) -> Floats:
        if not self.outcome.problem.clocks:
            return np.zeros(len(self.clock_s))
        return np.sqrt(self.outcome.covariance.diagonal()[3::4])

    @property
    def wrong_clocks(self) -> Bools:
        return np.abs(self.clock_s) > _SIGNIFICANT * self.clock_sigma_s


def solve_network(problem: Problem, events: Events, start_m: Floats) -> Solved:
    """With the clocks that were asked for, or else with those that are plainly wrong."""
    if problem.clocks:
        return _with_clocks_that_matter(problem, events, start_m)
    cleaned, no_offsets = clean(problem, events, start_m), np.zeros(len(problem.names))
    few_passes = passes_seen(cleaned.fit.events, len(problem.names)).min() <= _FEW_PASSES
    test = _test_clocks(cleaned) if few_passes or may_share_errors(cleaned.fit) else None
    timed = problem.timed if test is None else test.suspect
    while timed.any():
        try:
            found = _with_clocks(replace(problem, timed=timed), events, cleaned.fit.state.station_m)
        except GeometryError:
            break
        wrong = found.wrong_clocks
        # Where most clocks are wrong, the rest deserve no trust.
        if 2 * wrong.sum() > timed.sum():
            return replace(found, test=test)
        timed = wrong
    if (rescued := _with_a_clock_for_wrong_tracks(cleaned)) is not None:
        return replace(rescued, test=test)
    return Solved(weigh(cleaned), no_offsets, test)


def _with_a_clock_for_wrong_tracks(cleaned: Cleaned) -> Solved | None:
    """A clock's victims may have been rejected before any test could see it."""
    problem, best, most = cleaned.problem, None, len(cleaned.fit.events.sightings)
    for station, _ in Counter(k for k, _ in cleaned.wrong_tracks).most_common(_MOST_SUSPECTS):
        timed = np.arange(len(problem.names)) == (station if len(problem.names) > 2 else 1)
        with suppress(GeometryError):
            start_m = cleaned.fit.state.station_m
            found = _with_clocks(replace(problem, timed=timed), cleaned.events, start_m)
            kept = len(found.outcome.fit.events.sightings)
            if kept > most and found.wrong_clocks.any():
                best, most = found, kept
    return best


def _with_clocks_that_matter(problem: Problem, events: Events, start_m: Floats) -> Solved:
    """Where clocks cannot be found, those whose usual error would do no harm are trusted."""
    try:
        return _with_clocks(problem, events, start_m)
    except LooseClockError as error:
        cleaned = clean(replace(problem, timed=np.zeros_like(problem.timed)), events, start_m)
        harmless = ~_test_clocks(cleaned).matters(weigh(cleaned))
        if not (harmless & problem.timed).any():
            raise error from None
    return solve_network(replace(problem, timed=problem.timed & ~harmless), events, start_m)


def _with_clocks(problem: Problem, events: Events, start_m: Floats) -> Solved:
    problem, events, start_m, taken_s = _retimed(problem, events, start_m)
    cleaned = clean(problem, events, start_m)
    _require_determined(cleaned)
    outcome = weigh(cleaned)
    return Solved(outcome, taken_s + outcome.fit.state.clock_s, None)


def _retimed(
    problem: Problem, events: Events, station_m: Floats
) -> tuple[Problem, Events, Floats, Floats]:
    """The network with rough offsets taken off its tags, where they are too large to allow for.

    A meteor lasts half a second, so tags that are a tenth of a second off pair the wrong parts of
    two tracks. Each round finds the offsets robustly, and pairs the tracks afresh.
    """
    campaign, scale, taken_s = problem.campaign, problem.scale, np.zeros(len(problem.names))
    instants, count = events.instants, len(events.sightings)
    if problem.names != campaign.stations or np.isfinite(instants.orbit_state[0, 0]).all():
        return problem, events, station_m, taken_s
    first, end = run_bounds(changes(instants.pass_index))
    small_s = _SHARE_OF_A_PASS * np.median(instants.tai_s[end - 1] - instants.tai_s[first])
    if not 0 < small_s < 0.5:
        return problem, events, station_m, taken_s

    for _ in range(_RETIMING_ROUNDS):
        meeting, satellite_m, _ = without_outliers(events, station_m)
        if not len(meeting):
            break
        start = State(station_m, np.zeros(len(taken_s)), satellite_m)
        state, _ = settle(problem, meeting, start, _RETIMING_STEPS)
        if np.abs(state.clock_s).max() < small_s:
            break
        # A step beyond a part of the track would lose the overlap that it rests on.
        offset_s = taken_s + np.clip(state.clock_s, -25 * small_s, 25 * small_s)
        with suppress(EchotetraError):
            retimed = campaign.retimed(offset_s)
            paired = synchronise(retimed, station_m + problem.origin_m[:, None], scale.chords)
            # Exposures that are too few to interpolate share nothing once their tags move.
            if 2 * len(paired.events.sightings) > count:
                source = ChordSource(
                    retimed, paired.events, scale.chords, scale.sigma, scale.correlation
                )
                problem = replace(problem, synchronised=paired, scale=source)
                events, station_m, taken_s = paired.events, state.station_m, offset_s
                continue
        break
    return problem, events, station_m, taken_s


def _require_determined(cleaned: Cleaned) -> None:
    """Each clock that is estimated must show in the satellite's motion, unlike its position."""
    problem, fit = cleaned.problem, cleaned.fit
    seen, names = fit.events.sightings, problem.names
    moving = np.bincount(seen.station[fit.moving[seen.event]], minlength=len(names))
    for station in np.flatnonzero((moving == 0) & problem.timed)[-1:]:
        raise UndeterminedError(
            f"the clock of {names[station]} is undetermined, because the satellite's motion is "
            "unknown: give an orbit, or two or more events in a pass"
        ).blaming(names[station])
    variance = fit.prior_covariance.diagonal()[3::4]
    inflation = np.sqrt(variance * fit.normal_matrix.diagonal()[3::4])
    if (loose := inflation > _LOOSEST_CLOCK).any():
        # If all seem loose, it is the one that they count from.
        all_seem = problem.timed.sum() > 1 and np.array_equal(loose, problem.timed)
        name = names[np.argmin(problem.timed) if all_seem else np.argmax(inflation)]
        raise clock_is_loose(name)


def _test_clocks(cleaned: Cleaned) -> ClockTest:
    """From one linear step with every clock free."""
    problem, fit = cleaned.problem, cleaned.fit
    count = len(problem.names)
    timed = replace(problem, timed=np.ones(count, dtype=bool))
    matrix, rhs, _ = equations_at(timed, fit.events, fit.links, fit.state)[0].normals
    is_clock = np.arange(4 * count) % 4 == 3
    placed = (timed.free.ravel() & ~is_clock).reshape(count, 4)
    follow = covariance_from(matrix, placed) @ matrix[:, is_clock]
    alone = matrix.diagonal()[is_clock]
    matrix, rhs = matrix[is_clock][:, is_clock] - matrix[is_clock] @ follow, rhs[is_clock]
    loose = matrix.diagonal() * _LOOSEST_CLOCK**2 <= alone

    suspect, chi_square = np.zeros(count, dtype=bool), fit.step.chi_square
    for _ in range(min(count, fit.freedom) - 1):
        testable = matrix.diagonal() * _LOOSEST_CLOCK**2 > alone
        gain = testable * rhs**2 / np.where(testable, matrix.diagonal(), 1)
        # Of two stations either could be wrong, and the first is the reference.
        k = int(np.argmax(gain * np.where(np.arange(count) == 0, 0.9, 1)))
        chi_square -= gain[k]
        if gain[k] < _SIGNIFICANT**2 * max(chi_square / (fit.freedom - suspect.sum() - 1), 1):
            break
        suspect[k], column = True, matrix[:, k] / matrix[k, k]
        matrix, rhs = matrix - np.outer(column, matrix[k]), rhs - column * rhs[k]
    if 2 * suspect.sum() > count:
        suspect = ~loose
        suspect[np.argmax(suspect)] = False
    shift_m = norm(follow.reshape(count, 4, count)[:, :3].swapaxes(0, 1)).max(axis=0)
    return ClockTest(suspect, loose & (alone > 0), shift_m)


def passes_seen(events: Events, stations: int) -> Ints:
    seen = events.sightings
    pass_index = events.instants.pass_index[seen.event]
    saw = np.zeros((pass_index.max() + 1, stations), dtype=bool)
    saw[pass_index, seen.station] = True
    return saw.sum(axis=0)
