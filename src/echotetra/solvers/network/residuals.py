"""From the residuals of the network's sightings to those of the directions."""

import numpy as np

from echotetra.reduction.events.events import Events, Motion, ReducedRays, Sightings
from echotetra.reduction.events.normal_points import Members
from echotetra.reduction.events.trend import angles_from
from echotetra.solvers.estimation.equations import lateness_s
from echotetra.solvers.estimation.error_model import OFFSET_KINDS, ErrorSizes, Kind
from echotetra.solvers.estimation.outcome.status import BLUNDER, DirectionStatus
from echotetra.solvers.network.equations import as_tagged, on_time
from echotetra.solvers.network.model import NetworkModel
from echotetra.solvers.network.solve import SolvedNetwork
from echotetra.support.arrays import Floats, Ints, join
from echotetra.support.vectors import dot, tangent_axes, unit

# As good as infinite: from here, no two places on Earth show a parallax of three arcseconds.
_FAR_M = 1e12


def members_in_use(solved: SolvedNetwork) -> Members:
    """The directions of the solution's sightings, each with the place of its sighting there."""
    return _members_of(solved, solved.estimate.model.events.sightings.number)


def _members_of(solved: SolvedNetwork, numbers: Ints) -> Members:
    members = solved.network.synchronised.members
    place = np.full(members.sighting.max() + 1, -1)
    place[numbers] = np.arange(len(numbers))
    members = members[place[members.sighting] >= 0]
    return members.replace(sighting=place[members.sighting])


def enter_blunders(status: DirectionStatus, solved: SolvedNetwork) -> None:
    """Each direction of a rejected sighting, with its residual from the solution of the rest."""
    if not solved.rejected.any():
        return
    parts, bounds = [], solved.offered.bounds
    for rows, batch in solved.offered.batches():
        if (rejected := solved.rejected[bounds[rows.start] : bounds[rows.stop]]).any():
            residual_rad = _residuals_from(solved.model, batch)
            parts.append((batch.sightings.number[rejected], residual_rad[:, rejected]))
    numbers, residual_rad = join(parts)
    members = _members_of(solved, numbers)
    residual_rad = members.residual_rad + residual_rad[:, members.sighting]
    status.enter(members.point, BLUNDER, residual_rad, members.sigma_rad)


def corrected_sightings(
    solved: SolvedNetwork, events: Events, satellite_m: Floats
) -> tuple[Motion, ReducedRays]:
    """Some of the offered sightings with the clocks put right, and with the errors that were found.

    What tracks and cameras share is among those errors, which is right for one event at a time.
    """
    model, seen = solved.model, events.sightings
    motion = model.motion(events, satellite_m)
    reduced = motion.reduce(model.network.campaign.settings)
    if solved.timing.any():
        late_s = lateness_s(solved.timing, seen.station, model.since_middle_s(events))
        ray = on_time(motion, events.offsets(satellite_m, model.station_m), late_s, reduced.ray)
        reduced = reduced.replace(ray=ray, axes=tangent_axes(ray, reduced.axes[0]))
    scatter = model.network.synchronised.scatter
    count = 1.0 if scatter is None else scatter[0, seen.number]
    return motion, with_whole_errors(reduced, seen, solved.refined.sizes, count)


def with_whole_errors(
    reduced: ReducedRays, seen: Sightings, sizes: ErrorSizes, count: Floats | float = 1.0
) -> ReducedRays:
    """With every kind of error in each sighting's sigma. Each stands for ``count`` directions."""
    if not (sizes.variance.any() or seen.clock_sigma_s.any()):
        return reduced
    of_kind = sizes.variance[:, seen.station]
    variance = reduced.sigma_rad**2 + of_kind[Kind.NOISE] * reduced.sigma_rad[1] ** 2
    variance += of_kind[[*OFFSET_KINDS, Kind.CAMERA]].sum(axis=0)
    timing_s2 = of_kind[Kind.JITTER] / count + of_kind[Kind.WANDER] + seen.clock_sigma_s**2
    variance[0] += timing_s2 * reduced.rate**2
    return reduced.replace(sigma_rad=np.sqrt(variance))


def _residuals_from(model: NetworkModel, events: Events) -> Floats:
    """Along and across, for events that may have sightings that the model has not."""
    station_m, numbers = model.station_m, model.events.instants.number
    place = np.minimum(np.searchsorted(numbers, events.instants.number), len(numbers) - 1)
    kept, fitted_m = numbers[place] == events.instants.number, model.satellite_m[:, place]
    satellite_m = np.where(kept, fitted_m, _in_front(events, station_m, events.sightings.rays.ray))

    motion, late_s = model.motion(events, satellite_m), model.late_s(events)
    reduced = motion.reduce(model.network.campaign.settings)
    ray = on_time(motion, events.offsets(satellite_m, station_m), late_s, reduced.ray)
    # An event that was dropped whole is placed by its own rays, corrected like the others.
    satellite_m = np.where(kept, fitted_m, _in_front(events, station_m, ray))
    offset_m = as_tagged(motion, events.offsets(satellite_m, station_m), late_s)[0]
    return -angles_from(reduced.ray, reduced.axes, offset_m)


def _in_front(events: Events, station_m: Floats, ray: Floats) -> Floats:
    """Where each event's rays meet. Parallel or diverging ones come closest far away."""
    satellite_m = np.nan_to_num(events.intersect(station_m, ray), nan=0, posinf=0, neginf=0)
    range_m = dot(events.offsets(satellite_m, station_m), ray)
    behind = events.any(range_m <= 0)
    return np.where(behind | ~satellite_m.any(axis=0), _FAR_M * unit(events.sum(ray)), satellite_m)
