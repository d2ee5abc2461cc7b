"""How large each correction of the reduction was."""

from collections.abc import Iterable

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.earth.orientation import orientation_at
from echotetra.frames import means
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.events import Motion
from echotetra.reduction.rays import ObservedRays, annual_aberration_rad
from echotetra.support.arrays import Floats
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import across, norm


def correction_sizes(campaign: Campaign, motions: Iterable[Motion]) -> QTable:
    return sizes_of(
        (motion.events.sightings.rays, motion.corrections(campaign.settings), motion.range_m)
        for motion in motions
    )


def sizes_of(reduced: Iterable[tuple[ObservedRays, dict[str, Floats], Floats]]) -> QTable:
    """The root-mean-square and the largest of each correction, as an angle and at the satellite.

    Each part of ``reduced`` holds rays, their corrections by name as vectors, and their ranges in
    metres. Annual aberration is not among those corrections, as the rays have it already.
    """
    # For each correction and part: the sums of squares of angle and shift, and the largest angle.
    totals: dict[str, list[tuple[float, ...]]] = {}
    count = 0
    for rays, terms, range_m in reduced:
        sizes = {}
        if (astrometric := means(rays.frame, "astrometric")).any():
            orientation = orientation_at(rays.tai_s)
            sizes["annual_aberration"] = annual_aberration_rad(rays.ray, orientation) * astrometric
        sizes |= {name: norm(across(term, rays.ray)) for name, term in terms.items()}
        for name, size in sizes.items():
            squares = np.sum(size**2), np.sum((size * range_m) ** 2)
            totals.setdefault(name, []).append((*squares, size.max()))
        count += len(rays)
    rows = []
    for name, parts in totals.items():
        rms_rad, shift_m = np.sqrt(np.sum(parts, axis=0)[:2] / count)
        if largest := np.max(parts, axis=0)[2]:
            rows.append((name, rms_rad / ARCSEC, largest / ARCSEC, shift_m))
    return QTable(
        rows=rows or None,
        names=("correction", "rms", "largest", "rms_at_satellite"),
        dtype=(str, float, float, float),
        units=(None, u.arcsec, u.arcsec, u.m),
    )
