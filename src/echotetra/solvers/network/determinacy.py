"""Whether a network can be solved, and if not, which station is to blame."""

from typing import Any

import numpy as np

from echotetra.reduction.events.events import Events
from echotetra.reduction.left_out import UndeterminedError
from echotetra.solvers.caveats import LINEAR_SHARE
from echotetra.support.arrays import Bools, Floats, Ints, norm
from echotetra.support.names import Names

_SINGULAR = 1e-12


class LooseClockError(UndeterminedError):
    """A clock's offset cannot be told from its station's position."""


def shared_counts(events: Events, stations: int) -> Any:
    """How many events each pair of stations shares, as a dense matrix."""
    from scipy import sparse

    seen = events.sightings
    parts = (np.ones(len(seen), dtype=np.int32), seen.station, events.bounds)
    incidence = sparse.csr_array(parts, shape=(len(events), stations))
    return (incidence.T @ incidence).toarray()


def parts_of(events: Events, stations: int) -> tuple[Ints, Ints]:
    """The number of the connected part that each station is in, and how many events it has."""
    from scipy.sparse.csgraph import connected_components

    shared = shared_counts(events, stations)
    return connected_components(shared, directed=False)[1], shared.diagonal()


def require_connected(events: Events, names: Names, fixed: Bools) -> None:
    part, count = parts_of(events, len(names))
    for station in np.flatnonzero(count < np.where(fixed, 1, 2))[-1:]:
        raise UndeterminedError(
            f"{names[station]} is seen in too few events: it shares {count[station]} with other "
            "stations, and a position needs at least 2"
        ).blaming(names[station])
    if not (reached := np.isin(part, part[fixed])).all():
        apart, held = (np.array(names)[rows].tolist() for rows in (~reached, fixed))
        raise UndeterminedError(
            f"the network is disconnected: no chain of shared events joins {', '.join(apart[:8])} "
            f"to {', '.join(held[:8])}. Adjust the parts separately, or fix a station in each"
        ).blaming(*apart)


def require_rays_to_meet(events: Events, meeting: Events, names: Names) -> None:
    """Refuse a station that has events enough, but next to none among those whose rays meet."""
    had, left = (np.bincount(e.sightings.station, minlength=len(names)) for e in (events, meeting))
    for station in np.flatnonzero(left < np.clip(had, 1, 2))[-1:]:
        raise UndeterminedError(
            f"the rays of {names[station]} meet the others' at {left[station]} of {had[station]} "
            "events: the rest are parallel to them within their errors, or point away"
        ).blaming(names[station])


def invert_normals(matrix: Floats, magnitude: Floats, free: Bools, names: Names) -> Floats:
    """The covariance, zero for what is held fixed. ``free`` has shape (stations, 3 or 4)."""
    index = np.flatnonzero(free)
    block = np.ix_(index, index)
    scale = 1 / np.sqrt(np.maximum(np.maximum(magnitude, matrix.diagonal())[index], 1e-300))
    strengths, modes = np.linalg.eigh(matrix[block] * scale * scale[:, None])
    if (loose := strengths < _SINGULAR).any():
        raise _blame(modes[:, loose], scale, free, names)
    covariance = np.zeros_like(matrix)
    covariance[block] = (modes / strengths) @ modes.T * scale * scale[:, None]
    return covariance


def _blame(modes: Floats, scale: Floats, free: Bools, names: Names) -> UndeterminedError:
    """The station that is free to move against most of the others."""
    share = np.zeros(free.shape)
    share[free] = np.sum(modes**2, axis=1)
    if share[:, 3:].sum() > 1e-3:
        name = names[int(np.argmax(share[:, 3]))]
        return clock_is_loose(name)
    moves = np.zeros((*free.shape, modes.shape[1]))
    moves[free] = modes * scale[:, None]
    if len(names) > 2:
        moves -= np.median(moves, axis=0)
    name = names[int(np.argmax(np.sum(moves[:, :3] ** 2, axis=(1, 2))))]
    return UndeterminedError(
        f"the position of {name} is undetermined: its events lie in one plane, or no distance, "
        "third station or long enough chord gives its distance"
    ).blaming(name)


def covariance_from(matrix: Floats, free: Bools) -> Floats:
    """Like `invert_normals`, for a matrix that is known to be regular."""
    block, covariance = np.ix_(free.ravel(), free.ravel()), np.zeros_like(matrix)
    covariance[block] = np.linalg.inv(matrix[block])
    return covariance


def require_linear(names: Names, station_m: Floats, covariance: Floats, fixed: Bools) -> None:
    """Refuse the station whose error is too large a part of the network for a linear error to hold.

    With one station fixed, errors count from the best-placed one, as the fixed one may be at fault.
    """
    count = len(names)
    width = len(covariance) // count
    between = np.einsum("aibi->ab", covariance.reshape(count, width, count, width)[:, :3, :, :3])
    variance = between.diagonal()
    extent_m = norm(station_m[:, :, None] - station_m[:, None]).max(axis=1)
    if np.all(variance <= (LINEAR_SHARE * extent_m) ** 2):
        return
    if fixed.sum() == 1:
        relative = variance + variance[:, None] - 2 * between
        variance = relative[np.argmin(np.sqrt(np.abs(relative)).sum(axis=1))]
    worst = int(np.argmax(variance / extent_m**2))
    raise UndeterminedError(
        f"the position of {names[worst]} is undetermined: the geometry is too weak, and leaves it "
        f"uncertain by {np.sqrt(variance[worst]) / extent_m[worst]:.0%} of its distance from the "
        "others"
    ).blaming(names[worst])


def clock_is_loose(name: str) -> UndeterminedError:
    return LooseClockError(
        f"the clock of {name} cannot be told from its position: on one track both shift the "
        "satellite alike. Add passes in other directions, or leave the clocks out"
    ).blaming(name)
