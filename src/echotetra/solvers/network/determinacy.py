"""Whether a network can be solved, and if not, which station is to blame.

Shared events must join every station to a fixed one, and the errors must be small enough against
the network for linear propagation to hold.
"""

import numpy as np

from echotetra.reduction.events.events import Events
from echotetra.reduction.left_out import UndeterminedError
from echotetra.solvers.limits import LINEAR_SHARE
from echotetra.support.arrays import Bools, Floats, Ints, connected_parts
from echotetra.support.names import Names
from echotetra.support.vectors import norm


def parts_of(events: Events, stations: int) -> tuple[Ints, Ints]:
    """The number of the connected part that each station is in, and how many events it has."""
    shared = np.pad(events.shared_counts, (0, stations - len(events.shared_counts)))
    one, other = shared.nonzero()
    return connected_parts(one, other, stations), shared.diagonal()


def require_connected(events: Events, names: Names, fixed: Bools) -> None:
    if fixed.all() and len(events):
        return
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


def require_rays_to_meet(events: Events, meeting: Events, names: Names, fixed: Bools) -> None:
    """Refuse a station that has events enough, but next to none among those whose rays meet."""
    had, left = (np.bincount(e.sightings.station, minlength=len(names)) for e in (events, meeting))
    # A position needs two, but a fixed station may have had only one.
    needed = 0 if fixed.all() and len(meeting) else np.clip(had, 1, 2)
    for station in np.flatnonzero(left < needed)[-1:]:
        raise UndeterminedError(
            f"the rays of {names[station]} meet the others' at {left[station]} of {had[station]} "
            "events: the rest are parallel to them within their errors, or point away"
        ).blaming(names[station])


def require_linear(names: Names, station_m: Floats, covariance: Floats, fixed: Bools) -> None:
    """Refuse the station whose error is too large a part of the network for a linear error to hold.

    With one station fixed, errors count from the best-placed one, as the fixed one may be at fault.
    """
    between = np.einsum("aibi->ab", covariance)
    variance = between.diagonal()
    extent_m = norm(station_m[:, :, None] - station_m[:, None]).max(axis=1)
    if not extent_m.any():
        raise UndeterminedError("the rays are parallel, as from one place").blaming(names[-1])
    if np.all(variance <= (LINEAR_SHARE * extent_m) ** 2):
        return
    if fixed.sum() == 1:
        relative = variance + variance[:, None] - 2 * between
        best_placed = np.argmin(np.sqrt(np.abs(relative)).sum(axis=1))
        variance = relative[best_placed]
    worst = int(np.argmax(variance / extent_m**2))
    raise UndeterminedError(
        f"the position of {names[worst]} is undetermined, by "
        f"{np.sqrt(variance[worst]) / extent_m[worst]:.0%} of its distance from the others: its "
        "events lie too nearly in one plane, or no distance, third station or long enough chord "
        "gives its distance"
    ).blaming(names[worst])
