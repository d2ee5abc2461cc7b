"""Searching the sky for the passes that cameras can follow."""

from dataclasses import dataclass

import numpy as np

from echotetra.orbits.bulk import ManyOrbits
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.planning.cameras import CameraErrors
from echotetra.planning.expected import NO_TETRAHEDRA, BestTetrahedra, best_tetrahedra, rms_m
from echotetra.planning.visibility import Sky, Windows
from echotetra.support.arrays import (
    NO_FLOATS,
    NO_INTS,
    Columns,
    Floats,
    Ints,
    changes,
    chunks,
    join,
    run_bounds,
)
from echotetra.support.errors import OrbitError, OrbitWarning, warn
from echotetra.support.names import first_few
from echotetra.support.progress import progress

# These bound the memory.
_STEPS_AT_ONCE = 4_000_000
_WINDOWS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class SkyPasses(Columns):
    """Spans in which a satellite is to be observed, by all the cameras that can."""

    orbit: Ints  # its place in the catalogue
    start_s: Floats
    end_s: Floats


@dataclass(frozen=True, eq=False)
class RankedWindows(Columns):
    """The windows that pairs of stations share, by the error of their tetrahedra."""

    orbit: Ints
    tetrahedra: BestTetrahedra


def windows_by_orbit(sky: Sky, catalog: OrbitCatalog) -> dict[int, Windows]:
    """For each satellite that is seen, under its place in the catalogue."""
    orbits, windows, present = catalog.inner.orbits, {}, []
    size = _STEPS_AT_ONCE // (len(sky.grid_s) * len(sky.names)) + 1
    for part in progress(list(chunks(len(orbits), size)), "Searching"):
        many = ManyOrbits(orbits[part], sky.start_s, sky.end_s)
        orbit, spans = sky.windows(many)
        for first, end in zip(*run_bounds(changes(orbit)), strict=True):
            windows[part.start + int(orbit[first])] = spans[first:end]
        start_s = np.full(len(many.orbits), sky.start_s)
        present += np.isfinite(many.xyz_m(np.arange(len(start_s)), start_s, start_s)[0]).tolist()
    report_absent(
        catalog, [present[k] or k in windows or sky.reaches(each) for k, each in enumerate(orbits)]
    )
    return windows


def report_absent(catalog: OrbitCatalog, present: list[bool]) -> None:
    """Warn of the orbits that do not reach the dates, or refuse if none does."""
    labels = zip(catalog, present, strict=True)
    absent = [label or "the satellite" for label, reaches in labels if not reaches]
    message = f"these dates are outside the orbit of {first_few(absent, 5)}, or it has decayed"
    if not any(present):
        raise OrbitError(message)
    if absent:
        warn(message, OrbitWarning)


def rank_windows(
    sky: Sky, catalog: OrbitCatalog, windows: dict[int, Windows], errors: CameraErrors
) -> RankedWindows:
    """The best first. A lone station has no tetrahedra, and so no rows."""
    parts = [RankedWindows(NO_INTS, NO_TETRAHEDRA)]
    if len(sky.names) > 1 and windows:
        orbit, spans = _in_one_list(windows)
        for rows in chunks(len(orbit), _WINDOWS_AT_ONCE):
            listed, which = np.unique(orbit[rows], return_inverse=True)
            many = ManyOrbits([catalog.inner.orbits[k] for k in listed], sky.start_s, sky.end_s)
            tetrahedra = best_tetrahedra(many, which, spans[rows], sky.sites.xyz_m, errors)
            parts.append(RankedWindows(orbit[rows], tetrahedra))
    ranked: RankedWindows = join(parts)
    return ranked[np.argsort(rms_m(ranked.tetrahedra.covariance), kind="stable")]


def passes_in(windows: dict[int, Windows], ranked: RankedWindows) -> SkyPasses:
    """Every pair's best pass, then every pair's second best. A lone station's longest lead."""
    if len(ranked):
        orbit, spans = ranked.orbit, ranked.tetrahedra.windows
        turn = np.zeros(len(spans))
        for pair in np.unique(spans.stations, axis=1).T:
            of_pair = np.all(spans.stations == pair[:, None], axis=0)
            turn[of_pair] = np.arange(of_pair.sum())
    elif windows:
        orbit, spans = _in_one_list(windows)
        turn = spans.start_s - spans.end_s
    else:
        return SkyPasses(NO_INTS, NO_FLOATS, NO_FLOATS)
    return merged(SkyPasses(orbit, spans.start_s, spans.end_s)[np.argsort(turn, kind="stable")])


def _in_one_list(windows: dict[int, Windows]) -> tuple[Ints, Windows]:
    """The orbit of each window, in increasing order, and the windows."""
    listed = sorted(windows)
    return np.repeat(listed, [len(windows[k]) for k in listed]), join([windows[k] for k in listed])


def merged(spans: SkyPasses, gap_s: float = 0.0) -> SkyPasses:
    """Join a satellite's spans that touch, or nearly. Each pass stands where its first span did."""
    if not len(spans):
        return spans
    order = np.lexsort((spans.start_s, spans.orbit))
    in_order = spans[order]
    # On this axis the satellites follow one another, so that one running maximum serves all.
    shift_s = in_order.orbit * (spans.end_s.max() - spans.start_s.min() + gap_s + 1)
    reached_s = np.maximum.accumulate(in_order.end_s + shift_s)
    first = np.flatnonzero(np.r_[True, (in_order.start_s + shift_s)[1:] > reached_s[:-1] + gap_s])
    end_s = np.maximum.reduceat(in_order.end_s, first)
    passes = SkyPasses(in_order.orbit[first], in_order.start_s[first], end_s)
    return passes[np.argsort(np.minimum.reduceat(order, first))]
