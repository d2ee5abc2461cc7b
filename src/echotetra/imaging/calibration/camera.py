"""Calibrating one camera's frames: a start for each, its stars, and then one lens for all.

A frame starts from its neighbours in time, from its header, or from its stars' patterns. Whichever
it is, only the stars decide the result.
"""

from bisect import bisect, insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from echotetra.imaging.calibration import blind
from echotetra.imaging.calibration.catalogue import Catalogue
from echotetra.imaging.calibration.lens import FittedPlate, fit_lens
from echotetra.imaging.calibration.matching import (
    FEWEST_STARS,
    Match,
    best_match,
    count_on_frame,
    stars_in_field,
)
from echotetra.imaging.calibration.plate import NO_DISTORTION, Plate, Shape
from echotetra.imaging.calibration.sky import StarSky, skies_at
from echotetra.imaging.streaks.stars import Stars
from echotetra.support.arrays import Floats
from echotetra.support.progress import progress
from echotetra.support.vectors import angle_between

# With fewer of the catalogue's stars on a frame, failing to match them says nothing of its header.
_ENOUGH_TO_TELL = 15

_SOLVE_IT = "solve it with astrometry.net or ASTAP"
_FEW_STARS = "it shows too few stars to be calibrated, as under cloud or in twilight"
_CONTRADICTED = (
    "its stars are not where its plate solution (WCS) puts the catalogue's. If it is not clouded, "
    f"{_SOLVE_IT}; --plate header takes the solution as it is"
)
_NOT_INSTALLED = (
    f"it has no plate solution (WCS): run pip install 'echotetra[camera]', or {_SOLVE_IT}"
)
_NARROW = (
    f"it has no plate solution (WCS), and a field under 8° wide needs one: {_SOLVE_IT}"
    ". If it is wider than its header says, give --field"
)
_NOT_FOUND = (
    "it has no plate solution (WCS), and its stars match no field of 8° to 90°. If it is not "
    f"clouded, {_SOLVE_IT}"
)


class StarField(NamedTuple):
    """What the calibration needs of one image."""

    shape: Shape
    stars: Stars
    middle_s: float  # NaN if it has no time
    grids: list[Floats]  # the ICRS rays of `grid_of` its shape, by each solution that it has
    field_rad: float | None  # across its longer side, if anything says


class Calibration(NamedTuple):
    fitted: FittedPlate
    sky: StarSky

    def rays(self, xy: Floats) -> Floats:
        """The ICRS directions of stars that these pixels would show at mid-exposure."""
        return self.sky.astrometric(self.fitted.plate.rays(xy))


def calibrate(
    fields: Sequence[StarField], station_m: Floats, catalogue: Catalogue, solver: blind.BlindSolver
) -> list[Calibration | str]:
    """For images of one shape, in the order of time: each one's calibration, or why it has none.

    The reason is empty where the catalogue has too few stars to check the header's solution.
    """
    skies = skies_at(np.array([field.middle_s for field in fields]), station_m)
    matches: dict[int, Match] = {}
    matched: list[int] = []
    failures = 0
    # The frames that are likeliest to succeed come first, so that the others can follow them.
    order = sorted(range(len(fields)), key=lambda k: (not fields[k].grids, -len(fields[k].stars)))
    for k in progress(order, "Calibrating"):
        field, sky, place = fields[k], skies[k], bisect(matched, k)
        if len(field.stars) < FEWEST_STARS:
            continue
        beside = sorted(matched[max(place - 1, 0) : place + 1], key=lambda other: abs(other - k))
        neighbours = [(matches[other].plate, skies[other]) for other in beside]
        match = best_match(field.stars, _starts(field, sky, neighbours, solver), catalogue, sky)
        # Trying every width takes seconds, so it is done ever more seldom while it fails.
        is_clear = all(2 * len(field.stars) > len(fields[other].stars) for other in beside)
        if not match and is_clear and failures.bit_count() <= 1 and not _is_narrow(field):
            starts = _blind_starts(field, sky, blind.ALL_FIELDS_RAD, solver)
            match = best_match(field.stars, islice(starts, 1), catalogue, sky)
        if match:
            matches[k] = match
            insort(matched, k)
        else:
            failures += 1

    fitted: dict[int, FittedPlate] = {}
    if matched:
        # A solver may have had fainter stars, so its lens stands where these cannot better it.
        headed = (plate for k in matched for plate in _header_plates(fields[k], skies[k]))
        expected = next((plate.distortion for plate in headed), NO_DISTORTION)
        fitted.update(zip(matched, fit_lens([matches[k] for k in matched], expected), strict=True))
    return [
        Calibration(fitted[k], sky) if k in fitted else _why_not(field, sky, catalogue)
        for k, (field, sky) in enumerate(zip(fields, skies, strict=True))
    ]


def _starts(
    field: StarField,
    sky: StarSky,
    neighbours: list[tuple[Plate, StarSky]],
    solver: blind.BlindSolver,
) -> Iterator[Plate]:
    """Plates that may be near the truth, the cheapest first."""
    for plate, then in neighbours:
        yield replace(plate, axes=sky.to_ground.T @ then.to_ground @ plate.axes)  # on a tripod
        yield plate  # on a mount that follows the stars
    stated = list(_header_plates(field, sky))
    for plate in stated:
        yield plate
        # Some programs count the rows from the other end.
        yield replace(plate, axes=plate.axes * [1, -1, 1], distortion=plate.distortion.conj())
    known = [_width_rad(plate) for plate in (*(plate for plate, _ in neighbours[:1]), *stated)]
    yield from _blind_starts(field, sky, filter(None, [field.field_rad, *known]), solver)


def _blind_starts(
    field: StarField, sky: StarSky, widths_rad: Iterable[float], solver: blind.BlindSolver
) -> Iterator[Plate]:
    for width_rad in widths_rad:
        if blind.NARROWEST_RAD < width_rad < np.pi and blind.is_installed():
            for grid in solver.grids(field.stars, field.shape, width_rad):
                yield Plate.through(field.shape, sky.apparent(grid))


def _is_narrow(field: StarField) -> bool:
    """Whether the user or the header says that the field is too narrow to be solved here."""
    widths_rad = [_width_rad(Plate.through(field.shape, grid)) for grid in field.grids]
    return (field.field_rad or max(widths_rad, default=np.pi)) <= blind.NARROWEST_RAD


def _header_plates(field: StarField, sky: StarSky) -> Iterator[Plate]:
    return (Plate.through(field.shape, sky.apparent(grid)) for grid in field.grids)


def _width_rad(plate: Plate) -> float:
    rows, columns = plate.shape
    edge = np.array([[0.0], [rows / 2]] if columns >= rows else [[columns / 2], [0.0]])
    return 2 * float(angle_between(plate.axes[:, 2:], plate.rays(edge))[0])


def _why_not(field: StarField, sky: StarSky, catalogue: Catalogue) -> str:
    if plate := next(_header_plates(field, sky), None):
        _, rays = stars_in_field(plate, catalogue, sky, 100 * _ENOUGH_TO_TELL)
        if count_on_frame(plate, rays) < _ENOUGH_TO_TELL:
            return ""
    if not plate and _is_narrow(field):
        return _NARROW
    if len(field.stars) < FEWEST_STARS:
        return _FEW_STARS
    if plate:
        return _CONTRADICTED
    return _NOT_FOUND if blind.is_installed() else _NOT_INSTALLED
