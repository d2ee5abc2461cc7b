"""Which of the catalogue's stars a frame shows, starting from a plate that is roughly right."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import pdtrc

from echotetra.imaging.calibration.catalogue import Catalogue
from echotetra.imaging.calibration.plate import (
    Complex,
    Plate,
    field_place,
    lens_variance,
    radius_px,
)
from echotetra.imaging.calibration.sky import StarSky
from echotetra.imaging.streaks.stars import Stars
from echotetra.support.arrays import Floats, Ints
from echotetra.support.statistics import FALSE_CLAIM_RATE

FEWEST_STARS = 6
_VOTERS = 40  # the brightest stars, which find the start's offset
# As shares of the field's radius: how far off the start may be, and how far it may be out of shape.
_LARGEST_OFFSET, _LARGEST_MISFIT = 0.5, 0.006
_LEAST_TOLERANCE_PX = 2.0
_MOST_ROUNDS = 20
_CATALOGUE_SURPLUS = 4  # for each star that is seen, as a circle is wider than the frame
_LEAST_SHARE, _AMPLE_SHARE = 0.25, 0.7
_FREE_STARS = 4  # so many are brought to fit by the search and the plate, whatever the sky


class Match(NamedTuple):
    """A frame's stars that are in the catalogue, and the plate that they give by themselves."""

    plate: Plate
    share: float  # of the stars that could be matched
    z: Complex
    peak: Floats
    number: Ints  # in the catalogue
    ray: Floats  # apparent


def stars_in_field(
    plate: Plate, catalogue: Catalogue, sky: StarSky, most: int
) -> tuple[Ints, Floats]:
    """The numbers and apparent rays of the brightest stars in a circle round the frame."""
    corner = plate.scale * np.abs(plate.undistorted(field_place(np.zeros((2, 1)), plate.shape)))[0]
    centre = sky.astrometric(plate.axes[:, 2:])[:, 0]
    numbers = catalogue.near(centre, 2.2 * np.arctan(corner), most)
    return numbers, sky.apparent(catalogue.rays(numbers, sky.year))


def count_on_frame(plate: Plate, rays: Floats) -> int:
    """How many of these rays fall on the frame, were there no distortion."""
    place_px, (rows, columns) = plate.projected(rays) * radius_px(plate.shape), plate.shape
    return int(np.sum((np.abs(place_px.real) < columns / 2) & (np.abs(place_px.imag) < rows / 2)))


def best_match(
    stars: Stars, starts: Iterable[Plate], catalogue: Catalogue, sky: StarSky
) -> Match | None:
    """The first start that matches most of the stars, or else the best: one may fit in part."""
    matches = []
    for match in filter(None, (_match(stars, start, catalogue, sky) for start in starts)):
        if match.share > _AMPLE_SHARE:
            return match
        matches.append(match)
    return max(matches, key=lambda match: len(match.z), default=None)


def _match(stars: Stars, plate: Plate, catalogue: Catalogue, sky: StarSky) -> Match | None:
    """None unless the stars agree with the catalogue far beyond chance.

    The match grows from the part of the field where the start fits, as the lens becomes known.
    """
    z, radius = field_place(stars.xy, plate.shape), radius_px(plate.shape)
    numbers, rays = stars_in_field(plate, catalogue, sky, _CATALOGUE_SURPLUS * len(stars))
    widest_px = max(_LARGEST_MISFIT * radius, 1.5 * _LEAST_TOLERANCE_PX)
    seen, listed = _pairs_with_one_offset(
        plate.undistorted(z[:_VOTERS]), plate.projected(rays[:, : 3 * _VOTERS]), widest_px / radius
    )
    expected, sigma_px = plate.distortion, np.full(len(seen), widest_px / 3)
    for attempt in range(_MOST_ROUNDS):
        if (before := len(seen)) < FEWEST_STARS / 2:
            return None
        plate, covariance = plate.refitted(z[seen], rays[:, listed], sigma_px, expected)
        miss, nearest = KDTree(_points(plate.projected(rays))).query(_points(plate.undistorted(z)))
        miss_px = miss * radius
        typical_px = float(np.median(miss_px[seen]))
        tolerance_px = min(max(5 * typical_px, _LEAST_TOLERANCE_PX), widest_px)
        # Where the lens is still a guess, a star would match by chance and hold it wrong.
        doubt_px = np.sqrt(lens_variance(covariance, z, z[seen])) * radius
        seen = np.flatnonzero((miss_px < tolerance_px + doubt_px) & (doubt_px < widest_px))
        # Of two that claim one star, the brighter has it.
        listed, first = np.unique(nearest[seen], return_index=True)
        seen = seen[first]
        sigma_px = np.hypot(tolerance_px / 5, miss_px[seen] / 2)
        if attempt and abs(len(seen) - before) <= 0.005 * before:
            break
    close = miss_px[seen] < tolerance_px
    seen, listed, on_frame = seen[close], listed[close], count_on_frame(plate, rays)
    by_chance = len(stars) * on_frame * np.pi * tolerance_px**2 / np.prod(plate.shape)
    share = len(seen) / max(min(len(stars), on_frame), 1)
    if len(seen) < FEWEST_STARS or share < _LEAST_SHARE:
        return None
    # Where a wrong plate is bent to fit, the misses fill the tolerance.
    if typical_px > tolerance_px / 3:
        return None
    if pdtrc(len(seen) - _FREE_STARS - 1, by_chance) > FALSE_CLAIM_RATE:
        return None
    return Match(plate, share, z[seen], stars.peak[seen], numbers[listed], rays[:, listed])


def _pairs_with_one_offset(seen: Complex, listed: Complex, tolerance: float) -> tuple[Ints, Ints]:
    """The largest set of pairs whose offsets agree, as places in the two lists."""
    offsets = listed - seen[:, None]
    which_seen, which_listed = np.nonzero(np.abs(offsets) < _LARGEST_OFFSET)
    if not len(which_seen):
        return which_seen, which_listed
    tree = KDTree(points := _points(offsets[which_seen, which_listed]))
    votes = np.bincount(tree.query_pairs(tolerance, output_type="ndarray").ravel(), minlength=1)
    agreeing = np.array(tree.query_ball_point(points[np.argmax(votes)], tolerance))
    agreeing = agreeing[np.unique(which_seen[agreeing], return_index=True)[1]]
    return which_seen[agreeing], which_listed[agreeing]


def _points(places: Complex) -> Floats:
    return np.column_stack([places.real, places.imag])
