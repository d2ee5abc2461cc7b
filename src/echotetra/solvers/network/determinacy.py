"""Whether a network can be solved, and if not, which station is to blame.

Shared events must join every station to a fixed one. The stations' reduced normal matrix must have
no rank defect, which would show as a zero eigenvalue whose eigenvector names the loose station.
Last, the errors must be small enough against the network for linear propagation to hold.

SciPy's sparse graphs could connect the stations, but importing them slows every start.
"""

import numpy as np

from echotetra.reduction.events.events import Events
from echotetra.reduction.left_out import UndeterminedError
from echotetra.solvers.estimation.cameras import POSITION
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.limits import LINEAR_SHARE
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.names import Names
from echotetra.support.vectors import norm

# An eigenvalue of a matrix of unit diagonal that is this small is only rounding.
_SINGULAR = 1e-12
_LEAST_DIAGONAL = 1e-300  # a numerical guard, for a station that has no weight at all


def parts_of(events: Events, stations: int) -> tuple[Ints, Ints]:
    """The number of the connected part that each station is in, and how many events it has."""
    shared = np.pad(events.shared_counts, (0, stations - len(events.shared_counts)))
    part = np.arange(stations)
    # Each station takes its neighbours' lowest number, until none changes.
    while (part != (lowest := np.where(shared > 0, part, part[:, None]).min(axis=1))).any():
        part = lowest
    return part, shared.diagonal()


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
    needed = np.clip(had, 1, 2)  # a position needs two, but a fixed station may have had only one
    for station in np.flatnonzero(left < needed)[-1:]:
        raise UndeterminedError(
            f"the rays of {names[station]} meet the others' at {left[station]} of {had[station]} "
            "events: the rest are parallel to them within their errors, or point away"
        ).blaming(names[station])


def require_regular(estimate: Estimate[M], fixed: Bools, names: Names) -> None:
    """Refuse the station that is free to move against most of the others, if any is."""
    equations, count = estimate.equations, len(names)
    free = np.zeros((count, estimate.camera_unknowns), dtype=bool)
    free[~fixed, POSITION] = True
    matrix = estimate.elimination.system.matrix[np.ix_(free.ravel(), free.ravel())]
    # A matrix is singular against what it held before the satellite was eliminated.
    squared_slopes = np.einsum("kin,kin->kn", equations.by_position, equations.by_position)
    weight = np.sum(squared_slopes / estimate.weights.sigma_rad**2, axis=0)
    before = np.repeat(np.bincount(equations.station, weight, count)[~fixed], 3) / 3
    scale = 1 / np.sqrt(np.maximum(np.maximum(before, matrix.diagonal()), _LEAST_DIAGONAL))
    eigenvalues, modes = np.linalg.eigh(matrix * scale * scale[:, None])
    if not (loose := eigenvalues < _SINGULAR).any():
        return
    moves = np.zeros((count, 3, loose.sum()))
    moves[~fixed] = (modes[:, loose] * scale[:, None]).reshape(-1, 3, loose.sum())
    if count > 2:  # count from the majority, as the fixed station may be the loose one
        moves -= np.median(moves, axis=0)
    name = names[int(np.argmax(np.sum(moves**2, axis=(1, 2))))]
    raise UndeterminedError(
        f"the position of {name} is undetermined: its events lie in one plane, or no distance, "
        "third station or long enough chord gives its distance"
    ).blaming(name)


def require_linear(names: Names, station_m: Floats, covariance: Floats, fixed: Bools) -> None:
    """Refuse the station whose error is too large a part of the network for a linear error to hold.

    With one station fixed, errors count from the best-placed one, as the fixed one may be at fault.
    """
    between = np.einsum("aibi->ab", covariance)
    variance = between.diagonal()
    extent_m = norm(station_m[:, :, None] - station_m[:, None]).max(axis=1)
    if np.all(variance <= (LINEAR_SHARE * extent_m) ** 2):
        return
    if fixed.sum() == 1:
        relative = variance + variance[:, None] - 2 * between
        best_placed = np.argmin(np.sqrt(np.abs(relative)).sum(axis=1))
        variance = relative[best_placed]
    worst = int(np.argmax(variance / extent_m**2))
    raise UndeterminedError(
        f"the position of {names[worst]} is undetermined: the geometry is too weak, and leaves it "
        f"uncertain by {np.sqrt(variance[worst]) / extent_m[worst]:.0%} of its distance from the "
        "others"
    ).blaming(names[worst])
