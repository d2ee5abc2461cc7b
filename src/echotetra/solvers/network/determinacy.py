"""Whether a network can be solved, and if not, which station is to blame."""

from typing import Any

import numpy as np

from echotetra.reduction.events.events import Events
from echotetra.support.arrays import Bools, Floats
from echotetra.support.errors import GeometryError
from echotetra.support.names import Names

_SINGULAR = 1e-12


def shared_counts(events: Events, stations: int) -> Any:
    """How many events each pair of stations shares, as a dense matrix."""
    from scipy import sparse

    seen = events.sightings
    parts = (np.ones(len(seen), dtype=np.int32), seen.station, events.bounds)
    incidence = sparse.csr_array(parts, shape=(len(events), stations))
    return (incidence.T @ incidence).toarray()


def require_connected(events: Events, names: Names, fixed: Bools) -> None:
    shared = shared_counts(events, len(names))
    for station in np.flatnonzero((shared.diagonal() < 2) & ~fixed)[:1]:
        count = shared[station, station]
        raise GeometryError(
            f"{names[station]} is seen in too few events: it shares {count} with other stations, "
            "and a position needs at least 2"
        )
    reached = fixed
    while ((wider := reached | (shared @ reached > 0)) != reached).any():
        reached = wider
    if not reached.all():
        apart, held = (", ".join(np.array(names)[rows][:8]) for rows in (~reached, fixed))
        raise GeometryError(
            f"the network is disconnected: no chain of shared events joins {apart} to {held}. "
            "Adjust the parts separately, or fix a station in each"
        )


def require_rays_to_meet(events: Events, meeting: Events, names: Names) -> None:
    """Refuse a station that has events enough, but next to none among those whose rays meet."""
    had, left = (np.bincount(e.sightings.station, minlength=len(names)) for e in (events, meeting))
    for station in np.flatnonzero(left < np.minimum(had, 2))[-1:]:
        raise GeometryError(
            f"the rays of {names[station]} meet the others' at {left[station]} of {had[station]} "
            "events: the rest are parallel to them within their errors, or point away"
        )


def invert_normals(matrix: Floats, magnitude: Floats, free: Bools, names: Names) -> Floats:
    """The covariance, zero for what is held fixed. ``free`` has shape (stations, 3 or 4)."""
    index = np.flatnonzero(free)
    block = np.ix_(index, index)
    if not np.isfinite(matrix).all():
        raise GeometryError("the adjustment did not converge: the satellite's positions ran away")
    scale = 1 / np.sqrt(np.maximum(np.maximum(magnitude, matrix.diagonal())[index], 1e-300))
    strengths, modes = np.linalg.eigh(matrix[block] * scale * scale[:, None])
    if (loose := strengths < _SINGULAR).any():
        share = np.zeros(free.shape)
        share[free] = np.sum(modes[:, loose] ** 2, axis=1)
        if share[:, 3:].sum() > 1e-3:
            raise GeometryError(clock_is_loose(names[int(np.argmax(share[:, 3]))]))
        raise GeometryError(
            f"the position of {names[int(np.argmax(share.sum(axis=1)))]} is undetermined: its "
            "events lie in one plane, or no chord, distance or third station gives its distance"
        )
    covariance = np.zeros_like(matrix)
    covariance[block] = (modes / strengths) @ modes.T * scale * scale[:, None]
    return covariance


def clock_is_loose(name: str) -> str:
    return (
        f"the clock of {name} cannot be told from its position: on one track both shift the "
        "satellite alike. Add passes in other directions, or leave the clocks out"
    )
