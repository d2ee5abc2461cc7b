"""Trying the usual mistakes on each camera that agrees with neither the orbits nor the others.

A mistake is named only if the data agree once it is undone, and chance could not have made them.
So data that merely lack a check, such as cameras that never observed together, pass in silence.
"""

import warnings
from collections.abc import Callable, Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from echotetra.comparison.mistakes.by_orbits import explains, orbit_misfits_deg
from echotetra.comparison.mistakes.cameras import ALL_FILES, MOST_CAMERAS, Camera, cameras_of
from echotetra.comparison.mistakes.causes import (
    MISPLACEMENTS,
    MISREADINGS,
    OFFSETS_H,
    Misreading,
    in_utc,
    offset_hint,
    relative_offset_hint,
    time_scale_hints,
)
from echotetra.comparison.mistakes.coplanarity import (
    TOLERANCE_RAD,
    Agreement,
    agreement,
    overlap_in_time,
)
from echotetra.comparison.mistakes.equinox import other_equinox
from echotetra.comparison.positions import DOUBTFUL_MISFIT_DEG, Fault
from echotetra.observation_arrays import shared_name_hint
from echotetra.observations import Observations, with_inner
from echotetra.reduction.campaign import Campaign
from echotetra.support.arrays import Floats
from echotetra.support.errors import (
    EchotetraError,
    EchotetraWarning,
    GeometryError,
    InputError,
    OrbitError,
    ReductionWarning,
    warn,
)
from echotetra.support.names import first_few
from echotetra.support.vectors import angle_between, norm

# Sorting unnamed directions into tracks is slow, so a misreading is tried on no more than these.
_MOST_REREAD, _MOST_RETIMED = 3000, 300
# Positions from a map are this good. A rougher one hides a mistake from this test.
_MAP_ERROR_M = 3e3
_MOST_EQUINOX_TRIALS = 6
# A time scale is named only if an offset that differs by this much fits worse.
_CONTROL_S = 4
_ZONES_H = {sign * hours for hours in OFFSETS_H for sign in (1, -1)}
# Where cameras agree both ways, one reading must pass this many times the other's tests.
_BETTER_FACTOR = 1.5
# Rays that are nearer to parallel than this say little of the baseline's direction.
_PLAIN_PARALLAX_RAD = 3 * TOLERANCE_RAD
# A baseline that is turned by less may only be rough.
_PLAINLY_TURNED_RAD = np.radians(4)


class MistakeError(InputError, GeometryError, OrbitError):
    """A mistake that can show as any of these, and that a program may catch as any."""


class _Finding(NamedTuple):
    cameras: list[Camera]
    cause: str


def find_mistakes(
    campaign: Campaign, unnamed: Observations, prepared: Callable[[Observations], Campaign]
) -> list[Fault]:
    """The directions that an ordinary mistake has spoilt, each with an error that names it.

    A wrong time scale or equinox draws only a warning, as a solver can still use such data. So
    does a time zone that only one pass speaks for.
    """
    # Whatever the trials warn of is either untrue, or said when the real data are solved.
    with warnings.catch_warnings(action="ignore", category=EchotetraWarning):
        search = _Search(campaign, unnamed, prepared)
        search.run()
    for message in search.lesser_mistakes:
        warn(message, ReductionWarning)
    return [fault for finding in search.findings for fault in _faults(campaign, finding)]


def offset_from_catalogue(
    unnamed: Observations, prepared: Callable[[Observations], Campaign]
) -> MistakeError | None:
    """The error that names a time offset, if it is why no track matches an orbit."""
    sample, named_shares = unnamed[np.argsort(unnamed.inner.rows.tai_s)[:_MOST_RETIMED]], {}
    for hours in OFFSETS_H:
        rows = sample.inner.rows.replace(tai_s=sample.inner.rows.tai_s - 3600 * hours)
        try:
            with warnings.catch_warnings(action="ignore", category=EchotetraWarning):
                campaign = prepared(with_inner(sample, rows=rows))
        except EchotetraError:
            continue  # so that was not the mistake
        named_shares[hours] = np.mean(campaign.has_orbit(campaign.points.pass_index))
    if max(named_shares.values(), default=0) <= 0.5:
        return None
    hours = max(named_shares, key=named_shares.__getitem__)
    return MistakeError(f"the tracks match the orbits only at other times, so {offset_hint(hours)}")


def _faults(campaign: Campaign, finding: _Finding) -> Iterator[Fault]:
    error = MistakeError(finding.cause)
    for camera in finding.cameras:
        passes = np.unique(campaign.points.pass_index[camera.points])
        yield Fault(camera.station, passes, camera.points, error)


class _Search:
    def __init__(
        self,
        campaign: Campaign,
        unnamed: Observations,
        prepared: Callable[[Observations], Campaign],
    ) -> None:
        self._campaign, self._unnamed, self._prepared = campaign, unnamed, prepared
        self._cameras = cameras_of(campaign)
        self._misfit_deg = {c: orbit_misfits_deg(campaign, c, [0])[0] for c in self._cameras}
        self.findings: list[_Finding] = []
        self.lesser_mistakes: list[str] = []
        self._links: dict[tuple[Camera, Camera], Agreement] = {}
        self._group: dict[Camera, list[Camera]] = {}  # those that agree, directly or not

    def run(self) -> None:
        self._try_offsets_by_orbit()
        # Among very many cameras, the solvers' own tests single out the few that disagree.
        try_pairs = len(self._cameras) <= MOST_CAMERAS
        if try_pairs:
            self._link_cameras()
        # Misread angles come first, as their distorted tracks could mimic another mistake.
        for misreading in MISREADINGS:
            self._try_misreading(misreading)
        if try_pairs:
            self._try_shared_names()
            self._try_offsets_between_cameras()
            self._try_given_positions()
            self._try_equinoxes()

    def _fits_orbits(self, camera: Camera) -> bool:
        return bool(self._misfit_deg[camera] < DOUBTFUL_MISFIT_DEG)

    def _unexplained(self) -> list[Camera]:
        blamed = {camera for finding in self.findings for camera in finding.cameras}
        return [camera for camera in self._cameras if camera not in blamed]

    def _file(self, camera: Camera) -> str | None:
        sources = self._campaign.observations.inner.sources
        return None if camera.source == ALL_FILES else sources[camera.source].file

    def _label(self, cameras: list[Camera]) -> str:
        """The stations, each with its file if it has several."""
        shared = {camera.station for camera in self._cameras if camera not in cameras}
        labels = []
        for camera in cameras:
            name, file = self._campaign.stations[camera.station], self._file(camera)
            labels.append(f"{name} in {file}" if file and camera.station in shared else name)
        return first_few(list(dict.fromkeys(labels)))

    def _blame(self, cameras: list[Camera], hint: str) -> _Finding:
        return _Finding(cameras, f"at {self._label(cameras)}, {hint}")

    def _try_offsets_by_orbit(self) -> None:
        cameras_by_offset: dict[float, list[Camera]] = {}
        for camera, given_deg in self._misfit_deg.items():
            if given_deg > DOUBTFUL_MISFIT_DEG:
                misfits_deg = orbit_misfits_deg(self._campaign, camera, OFFSETS_H)
                if explains(self._campaign, camera, given_deg, misfits_deg.min()):
                    cameras_by_offset.setdefault(OFFSETS_H[misfits_deg.argmin()], []).append(camera)
        for hours, cameras in cameras_by_offset.items():
            self.findings.append(self._blame(cameras, offset_hint(hours)))

    def _link_cameras(self) -> None:
        """Find enough agreements to join all cameras that can be joined."""
        cameras = self._unexplained()
        # Cameras that fit the orbits from their given positions need no other check.
        is_placed = np.isfinite(self._campaign.given_m[0])
        checked = [c for c in cameras if self._fits_orbits(c) and is_placed[c.station]]
        self._group = {camera: checked if camera in checked else [camera] for camera in cameras}
        for first, second in combinations(cameras, 2):
            if first.station == second.station or self._group[first] is self._group[second]:
                continue
            if link := agreement(first, second):
                self._links[first, second] = link
                self._join(first, second)

    def _join(self, first: Camera, second: Camera) -> None:
        joined = self._group[first] + self._group[second]
        self._group |= dict.fromkeys(joined, joined)

    def _try_shared_names(self) -> None:
        """Files of one station that show a parallax between them are from two places."""
        for first, second in combinations(self._unexplained(), 2):
            if first.station != second.station or not (link := agreement(first, second)):
                continue
            # Satellites that fly in a row mimic a parallax, but only in one pair of tracks.
            if link.parallax_rad > _PLAIN_PARALLAX_RAD and (link.is_named or link.tracks > 1):
                files = [self._file(camera) or "a table" for camera in (first, second)]
                hint = shared_name_hint(files, self._campaign.stations[first.station])
                cause = f"one station saw the same satellites from two places: {hint}"
                self.findings.append(_Finding([first, second], cause))

    def _try_offsets_between_cameras(self) -> None:
        for first, second in combinations(self._unexplained(), 2):
            are_apart = first.station != second.station and second not in self._group[first]
            if not are_apart or not {first, second} <= set(self._unexplained()):
                continue
            scale_hints = time_scale_hints(self._campaign.passes.first_s[0])
            scales_h = {ahead_s / 3600 for ahead_s in scale_hints}
            both_fit = self._fits_orbits(first) and self._fits_orbits(second)
            links = {
                hours: link
                for hours in sorted(scales_h if both_fit else scales_h | _ZONES_H)
                if overlap_in_time(second, first, hours)
                and (link := agreement(second.in_utc(hours), first))
            }
            if not links:
                continue
            hours = max(links, key=lambda hours: links[hours].tests)
            if hours in _ZONES_H:
                self._record_offset(first, second, hours, links[hours])
                continue
            # Some seconds can look like a station that is elsewhere, and then any will do.
            nearby = (second.in_utc(hours + side * _CONTROL_S / 3600) for side in (1, -1))
            controls = filter(None, (agreement(camera, first) for camera in nearby))
            if links[hours].tracks == 1 or any(c.tests >= links[hours].tests for c in controls):
                continue
            ahead, behind = (second, first) if hours > 0 else (first, second)
            ahead_s = min(scale_hints, key=lambda known_s: abs(known_s - 3600 * abs(hours)))
            self.lesser_mistakes.append(
                f"{self._label([ahead])} is {ahead_s:.0f} s ahead of {self._label([behind])}, so "
                f"{scale_hints[ahead_s]}. For one file, write its scale in a first line, as in "
                "'# timescale: gps'"
            )
            self._join(first, second)

    def _record_offset(self, first: Camera, second: Camera, hours: float, link: Agreement) -> None:
        """For a second camera whose tags are ahead of the first's by so many hours."""
        groups = [self._group[first], self._group[second]]
        # The link was found with the second camera shifted, so it runs from that one to the first.
        start_m, end_m = self._campaign.given_m[:, [second.station, first.station]].T
        # The baseline as it is if the first camera's tags are right, and if the second's are.
        baselines = link.baseline, in_utc(link.baseline, -hours)
        is_right = [
            any(map(self._fits_orbits, group)) or _is_along(baseline, start_m, end_m)
            for group, baseline in zip(groups, baselines, strict=True)
        ]
        if is_right[0] != is_right[1]:
            wrong, ahead_h = (groups[1], hours) if is_right[0] else (groups[0], -hours)
            self.findings.append(self._blame(wrong, offset_hint(ahead_h)))
            return
        cause = (
            f"each satellite that {self._label([first])} saw reappears {abs(hours):g} h "
            f"{'later' if hours > 0 else 'earlier'} at {self._label([second])}, so "
            f"{relative_offset_hint(hours)}"
        )
        if link.tracks == 1:
            # One satellite can truly come round again after just that time.
            self.lesser_mistakes.append(cause)
            return
        # Nothing tells which is right. The rest can be solved if it is the larger part.
        sizes = [len({camera.station for camera in group}) for group in groups]
        wrong = groups[0] + groups[1] if sizes[0] == sizes[1] else groups[int(np.argmin(sizes))]
        self.findings.append(_Finding(wrong, cause))

    def _try_equinoxes(self) -> None:
        pairs = combinations(self._unexplained(), 2)
        of_two_stations = (pair for pair in pairs if pair[0].station != pair[1].station)
        cameras_by_hint: dict[str, list[Camera]] = {}
        for first, second in islice(of_two_stations, _MOST_EQUINOX_TRIALS):
            cameras, hint = other_equinox(self._campaign, first, second)
            # Where all cameras share it, an orbit tells it more surely, and is asked later.
            if len(cameras) == 1 or not any(self._campaign.orbits):
                cameras_by_hint.setdefault(hint, []).extend(cameras)
        for hint, cameras in cameras_by_hint.items():
            if cameras:
                self.lesser_mistakes.append(self._blame(cameras, hint).cause)

    def _try_given_positions(self) -> None:
        """The baseline that two cameras agree on must run between their given positions."""
        for (first, second), link in self._links.items():
            start_m, end_m = self._campaign.given_m[:, [first.station, second.station]].T
            is_turned = angle_between(link.baseline, end_m - start_m) > _PLAINLY_TURNED_RAD
            is_sharp = link.parallax_rad > _PLAIN_PARALLAX_RAD
            if not (is_turned and is_sharp and {first, second} <= set(self._unexplained())):
                continue
            for finding, baseline, ends_m in self._position_trials(first, second, link.baseline):
                if _is_along(baseline, *ends_m):
                    self.findings.append(finding)
                    break

    def _position_trials(
        self, first: Camera, second: Camera, baseline: Floats
    ) -> Iterator[tuple[_Finding, Floats, tuple[Floats, Floats]]]:
        """Each cause, with the baseline and its two ends as they would be without it."""
        start_m, end_m = self._campaign.given_m[:, [first.station, second.station]].T

        def at(*cameras: Camera) -> list[Camera]:
            return [c for c in self._cameras if c.station in [camera.station for camera in cameras]]

        for undone, hint in MISPLACEMENTS:
            for cameras, ends_m in (
                (at(first), (undone(start_m), end_m)),
                (at(second), (start_m, undone(end_m))),
                (at(first, second), (undone(start_m), undone(end_m))),
            ):
                yield _Finding(cameras, hint(self._label(cameras))), baseline, ends_m
        both = at(first, second)
        cause = f"the positions of {self._label(both)} look exchanged: check their names"
        yield _Finding(both, cause), baseline, (end_m, start_m)
        for hours in OFFSETS_H if first.on_sky.all() and second.on_sky.all() else ():
            finding = self._blame(self._group[first], offset_hint(hours))
            yield finding, in_utc(baseline, hours), (start_m, end_m)

    def _try_misreading(self, misreading: Misreading) -> None:
        """On all the cameras together that may have it, and then on each alone."""
        linked = {camera for pair in self._links for camera in pair}
        is_possible = misreading.is_possible(self._unnamed.inner.rows.directions)
        suspects = [
            camera
            for camera in self._unexplained()
            if (misreading.mimics_agreement or camera not in linked)
            and not self._fits_orbits(camera)
            and is_possible[self._campaign.points.row[camera.points]].all()
        ]
        trials = [suspects, *([camera] for camera in suspects[:2] if len(suspects) > 1)]
        for cameras in filter(None, trials):
            if self._agree_when_reread(cameras, misreading):
                self.findings.append(self._blame(cameras, misreading.hint))
                return

    def _agree_when_reread(self, cameras: list[Camera], misreading: Misreading) -> bool:
        rows = self._unnamed.inner.rows
        is_misread = np.zeros(len(rows), dtype=bool)
        for camera in cameras:
            is_misread[self._campaign.points.row[camera.points]] = True
        undone = misreading.undone(rows.directions)
        directions = rows.directions.replace(
            lon_deg=np.where(is_misread, undone.lon_deg, rows.directions.lon_deg),
            lat_deg=np.where(is_misread, undone.lat_deg, rows.directions.lat_deg),
        )
        later = np.flatnonzero(rows.tai_s >= rows.tai_s[is_misread].min())
        sample = later[np.argsort(rows.tai_s[later])[:_MOST_REREAD]]
        try:
            reread = self._prepared(
                with_inner(self._unnamed, rows=rows.replace(directions=directions))[sample]
            )
        except EchotetraError:
            return False  # so that was not the mistake
        others = cameras_of(reread)
        given_links = (link for pair, link in self._links.items() if set(pair) & set(cameras))
        given_tests = max((link.tests for link in given_links), default=0)
        for camera in others:
            if not is_misread[sample[reread.points.row[camera.points[0]]]]:
                continue
            if explains(reread, camera, np.inf, orbit_misfits_deg(reread, camera, [0])[0]):
                return True
            # Where the cameras were not compared as given, nothing shows that this is better.
            if len(self._cameras) > MOST_CAMERAS:
                continue
            partners = [other for other in others if other.station != camera.station]
            links = (agreement(camera, partner) for partner in partners)
            if any(link and link.tests > _BETTER_FACTOR * given_tests for link in links):
                return True
        return False


def _is_along(direction: Floats, start_m: Floats, end_m: Floats) -> bool:
    """Whether a direction runs from one given position to another, within their errors."""
    length_m = max(float(norm(end_m - start_m)), _MAP_ERROR_M)
    limit_rad = min(TOLERANCE_RAD + _MAP_ERROR_M / length_m, _PLAINLY_TURNED_RAD / 4)
    return bool(length_m > _MAP_ERROR_M and angle_between(direction, end_m - start_m) < limit_rad)
