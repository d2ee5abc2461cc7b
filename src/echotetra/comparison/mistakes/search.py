"""Trying the usual mistakes on each camera: by the orbits, the other cameras and the positions.

A mistake is named only if the data agree once it is undone, and chance could not have made them.
So data that merely lack a check, such as cameras that never observed together, pass in silence.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations, compress
from typing import NamedTuple

import numpy as np

from echotetra.comparison.mistakes.by_camera import Agreement, agreement, could_overlap
from echotetra.comparison.mistakes.by_orbit import causes_by_orbit
from echotetra.comparison.mistakes.by_place import cause_by_place
from echotetra.comparison.mistakes.cameras import MOST_CAMERAS, Camera, cameras_of
from echotetra.comparison.mistakes.causes import (
    AS_GIVEN,
    EXCHANGED,
    EXPLAINED_SHARE,
    MISPLACEMENTS,
    MISREADINGS,
    TIME_ZONES,
    ZONE_DIFFERENCES,
    Cause,
    best_explanation,
    reappearance_hint,
    time_zone,
    usual_causes,
)
from echotetra.observation_arrays import shared_name_hint
from echotetra.observations import Observations, with_inner
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.rays import on_sky
from echotetra.support.arrays import Floats
from echotetra.support.errors import EchotetraError, EchotetraWarning
from echotetra.support.names import first_few
from echotetra.support.vectors import angle_between, norm

# Naming directions by a catalogue is slow, so each cause is tried on no more than these.
_MOST_RENAMED = 300
# Rays that are nearer to parallel than this say little of the baseline's direction.
_PLAIN_PARALLAX_RAD = np.radians(0.6)
# A baseline agrees with the given positions within this angle, if it is longer than their errors.
_ALONG_RAD, _SHORTEST_BASELINE_M = np.radians(1), 3e3
# If it is turned by fewer such angles, the positions may only be rough.
_PLAINLY_TURNED = 4

_Pair = tuple[Camera, Camera]
_Trial = dict[Camera, Cause]


class Mistake(NamedTuple):
    cameras: list[Camera]
    cause: Cause
    message: str
    by_orbit: bool = False


def find_mistakes(campaign: Campaign, further_causes: Sequence[Cause] = ()) -> list[Mistake]:
    """The ordinary mistakes in a campaign. Only the orbits can show the further causes."""
    # Whatever the trials warn of is either untrue, or said when the real data are solved.
    with warnings.catch_warnings(action="ignore", category=EchotetraWarning):
        search = _Search(campaign, further_causes)
        # Among very many cameras, the solvers' own tests single out the few that disagree.
        if len(search.cameras) <= MOST_CAMERAS:
            search.compare_cameras()
    return search.mistakes()


def cause_by_catalogue(
    unnamed: Observations, prepared: Callable[[Observations], Campaign]
) -> Cause | None:
    """The mistake that is why no track matches an orbit. Its misfit is the share left unnamed."""
    sample = unnamed[np.argsort(unnamed.inner.rows.tai_s)[:_MOST_RENAMED]]
    rows = sample.inner.rows

    def unnamed_share(cause: Cause) -> float:
        directions = cause.reread(rows.directions) if cause.reread else rows.directions
        mended = rows.replace(tai_s=rows.tai_s - cause.ahead_s, directions=directions)
        try:
            with warnings.catch_warnings(action="ignore", category=EchotetraWarning):
                campaign = prepared(with_inner(sample, rows=mended))
        except EchotetraError:
            return np.inf
        share = float(np.mean(~campaign.has_orbit(campaign.points.pass_index)))
        return share if share < 0.5 else np.inf

    causes = [cause for cause in (*TIME_ZONES, *MISREADINGS) if cause.could_be_in(rows.directions)]
    best = best_explanation(np.inf, [unnamed_share(cause) for cause in causes])
    return None if best is None else causes[best]


class _Search:
    """A camera that has been blamed goes on to check the others, with its mistake undone."""

    def __init__(self, campaign: Campaign, further_causes: Sequence[Cause]) -> None:
        self.cameras, causes = cameras_of(campaign), usual_causes(campaign.passes.first_s[0])
        # Between two cameras, the one that is ahead is taken to have the other time scale.
        self._slight_causes = [c for c in causes if not c.is_fatal and c.ahead_s >= 0]
        self._blamed, self._near_orbits = causes_by_orbit(self.cameras, [*causes, *further_causes])
        self._by_orbit = set(self._blamed)
        self._of_pairs: list[Mistake] = []  # those that no one camera can be blamed for
        # A group is the cameras that agree. Those that fit the orbits from given positions do.
        fitting = [c for c in self.cameras if c in self._near_orbits and np.isfinite(c.given_m[0])]
        self._group = {c: fitting if c in fitting else [c] for c in self.cameras}

    def mistakes(self) -> list[Mistake]:
        cameras_by_cause: dict[Cause, list[Camera]] = {}
        for camera, cause in self._blamed.items():
            cameras_by_cause.setdefault(cause, []).append(camera)
        return self._of_pairs + [
            Mistake(blamed, cause, cause.said_of(self._label(blamed)), blamed[0] in self._by_orbit)
            for cause, blamed in cameras_by_cause.items()
        ]

    def compare_cameras(self) -> None:
        """Join the cameras that agree as they are, and then those that do with a mistake undone."""
        links = {}
        for pair in combinations(self.cameras, 2):
            if pair[0].station == pair[1].station:
                self._try_shared_name(pair)
            elif pair[1] not in self._group[pair[0]]:
                links[pair] = self._agreement(pair, {}), len(self._blamed)
                if links[pair][0].passes:
                    self._join(pair)
        for pair, (link, blamed_then) in links.items():
            if link.passes or pair[1] not in self._group[pair[0]]:
                given = link if len(self._blamed) == blamed_then else self._agreement(pair, {})
                if (link := self._try_causes(pair, given)).passes:
                    self._join(pair)
                    self._try_positions(pair, link)

    def _cause(self, camera: Camera, trial: _Trial) -> Cause:
        return trial.get(camera) or self._blamed.get(camera, AS_GIVEN)

    def _agreement(self, pair: _Pair, trial: _Trial) -> Agreement:
        return agreement(*((camera, self._cause(camera, trial)) for camera in pair))

    def _join(self, pair: _Pair) -> None:
        joined = list(dict.fromkeys(self._group[pair[0]] + self._group[pair[1]]))
        self._group |= dict.fromkeys(joined, joined)

    def _blame(self, cameras: list[Camera], cause: Cause) -> None:
        for camera in cameras:
            self._blamed.setdefault(camera, cause)

    def _is_checked(self, camera: Camera) -> bool:
        """Whether it can have no gross mistake that has not been found."""
        return any(c in self._near_orbits or c in self._blamed for c in self._group[camera])

    def _label(self, cameras: list[Camera]) -> str:
        """The stations, each with its file if it has several."""
        shared = {camera.station for camera in self.cameras if camera not in cameras}
        labels = (
            f"{camera.name} in {camera.file}"
            if camera.file and camera.station in shared
            else camera.name
            for camera in cameras
        )
        return first_few(list(dict.fromkeys(labels)))

    def _try_shared_name(self, pair: _Pair) -> None:
        """Files of one station that show a parallax between them are from two places."""
        link = self._agreement(pair, {})
        # Satellites that fly in a row mimic a parallax, but only in one pair of tracks.
        if link.parallax_rad > _PLAIN_PARALLAX_RAD and (link.is_named or link.passes > 1):
            hint = shared_name_hint([camera.file or "a table" for camera in pair], pair[0].name)
            message = f"one station saw the same satellites from two places: {hint}"
            self._of_pairs.append(Mistake(list(pair), Cause(message), message))

    def _try_causes(self, pair: _Pair, given: Agreement) -> Agreement:
        """Blame what makes two cameras agree far better. Gives their agreement without it."""
        if EXPLAINED_SHARE * given.misfit < 1:
            return given
        # Misread angles come first, as their distorted tracks could mimic another mistake.
        for causes in (MISREADINGS, ZONE_DIFFERENCES, self._slight_causes):
            if not (trials := self._trials(pair, causes, given)):
                continue
            links = [self._agreement(pair, dict.fromkeys(at, cause)) for cause, at in trials]
            misfits = [
                link.misfit if link.passes >= cause.fewest_passes else np.inf
                for link, (cause, _) in zip(links, trials, strict=True)
            ]
            # After a gross mistake, it is mere chance how closely unrelated tracks fit.
            is_unrelated = causes[0].is_fatal and not given.passes
            if (
                best := best_explanation(np.inf if is_unrelated else given.misfit, misfits)
            ) is None:
                continue
            cause, cameras = trials[best]
            if causes is ZONE_DIFFERENCES:
                return self._settle_time_zone(pair, cause, links[best])
            if cause.hint:
                # Cameras that agree keep the same time.
                self._blame(self._group[cameras[0]] if cause.ahead_s else cameras, cause)
                return links[best]
        return given

    def _trials(
        self, pair: _Pair, causes: Sequence[Cause], given: Agreement
    ) -> list[tuple[Cause, list[Camera]]]:
        """Each cause that the two cameras could show, with the one or both that would have it."""
        unblamed = [camera for camera in pair if camera not in self._blamed]
        if causes is ZONE_DIFFERENCES:
            # Only the difference of their zones shows.
            unblamed = [camera for camera in pair if not self._is_checked(camera)][-1:]
        trials = []
        for cause in (cause for cause in causes if not (cause.ahead_s and given.passes)):
            suspects = [camera for camera in unblamed if cause.could_be_in(camera.directions)]
            trials += [(cause, [camera]) for camera in suspects]
            if len(suspects) == 2 and cause.reread:
                trials.append((cause, suspects))
        first_s, second_s = (
            np.array([(cause if c in at else self._cause(c, {})).ahead_s for cause, at in trials])
            for c in pair
        )
        return list(compress(trials, could_overlap(*pair, second_s - first_s)))

    def _settle_time_zone(self, pair: _Pair, cause: Cause, link: Agreement) -> Agreement:
        """Which of two cameras has the zone by which they differ: the orbits or positions tell."""
        (first, second), hours = pair, cause.ahead_s / 3600
        if any(map(self._is_checked, pair)):
            self._blame(self._group[second if self._is_checked(first) else first], cause)
            return link
        options = [(second, cause), (first, time_zone(-hours))]
        links = [link, self._agreement(pair, dict(options[1:]))]
        turns = np.array([_turn(each.baseline, self._ends_m(pair)) for each in links])
        if (best := best_explanation(turns.max(), np.where(turns < 1, turns, np.inf))) is not None:
            self._blame(self._group[options[best][0]], options[best][1])
            return links[best]
        # The rest can be solved if it is the larger part.
        groups = self._group[first], self._group[second]
        sizes = [len({camera.station for camera in group}) for group in groups]
        wrong = groups[0] + groups[1] if sizes[0] == sizes[1] else groups[int(np.argmin(sizes))]
        hint = reappearance_hint(self._label([first]), self._label([second]), hours)
        # One satellite can truly come round again after just that time.
        cause = Cause(f"each satellite {hint}", is_fatal=link.passes > 1)
        self._of_pairs.append(Mistake(wrong, cause, cause.hint))
        self._join(pair)
        return Agreement()

    def _ends_m(self, pair: _Pair) -> Floats:
        return np.transpose([self._cause(camera, {}).position_m(camera.given_m) for camera in pair])

    def _try_positions(self, pair: _Pair, link: Agreement) -> None:
        """The baseline that two cameras agree on must run between their given positions."""
        misfit, ends_m = partial(_turn, link.baseline), self._ends_m(pair)
        if not (misfit(ends_m) > _PLAINLY_TURNED and link.parallax_rad > _PLAIN_PARALLAX_RAD):
            return
        may_turn = all(on_sky(c.directions.frame).all() and not self._is_checked(c) for c in pair)
        causes = [*MISPLACEMENTS, EXCHANGED, *(TIME_ZONES if may_turn else ())]
        if (found := cause_by_place(ends_m, misfit, causes)) is None:
            return
        cause, stations = found.cause, [pair[k].station for k in found.stations]
        cameras = [camera for camera in self.cameras if camera.station in stations]
        if cause is EXCHANGED:
            self._of_pairs.append(Mistake(cameras, cause, cause.said_of(self._label(cameras))))
        else:
            self._blame(self._group[pair[0]] if cause.ahead_s else cameras, cause)


def _turn(baseline: Floats, ends_m: Floats) -> float:
    """The angle from a baseline to that between two positions, over what their errors allow."""
    given_m = ends_m[:, 1] - ends_m[:, 0]
    if not norm(given_m) > _SHORTEST_BASELINE_M:
        return np.nan
    return float(angle_between(baseline, given_m) / _ALONG_RAD)
