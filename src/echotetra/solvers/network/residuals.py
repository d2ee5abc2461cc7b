"""From the residuals of the network's sightings to those of the directions."""

import numpy as np

from echotetra.reduction.events.events import Events
from echotetra.reduction.events.trend import angles_from
from echotetra.solvers.estimation.outcome.status import BLUNDER, STRAY, DirectionStatus
from echotetra.solvers.network.equations import as_tagged, on_time
from echotetra.solvers.network.model import NetworkModel
from echotetra.solvers.network.solve import SolvedNetwork
from echotetra.support.arrays import Floats
from echotetra.support.vectors import dot, unit

# As good as infinite: from here, no two places on Earth show a parallax of three arcseconds.
_FAR_M = 1e12


def direction_status(solved: SolvedNetwork) -> DirectionStatus:
    """A rejected sighting's directions have their residuals from the solution of the rest."""
    synchronised, offered = solved.network.synchronised, solved.offered
    members = synchronised.members.of(solved.estimate.model.events.sightings.number)
    status, strays = DirectionStatus(solved.network.campaign, members), synchronised.strays
    status.enter(strays.point, STRAY, strays.residual_rad, strays.sigma_rad)
    for rows, batch in offered.batches():
        if (rejected := solved.rejected[slice(*offered.bounds[[rows.start, rows.stop]])]).any():
            members = synchronised.members.of(batch.sightings.number[rejected])
            residual_rad = _residuals_from(solved.model, batch)[:, rejected]
            residual_rad = members.residual_rad + residual_rad[:, members.normal_point]
            status.enter(members.point, BLUNDER, residual_rad, members.sigma_rad)
    return status


def _residuals_from(model: NetworkModel, events: Events) -> Floats:
    """Along and across, for events that may have sightings that the model has not."""
    station_m, numbers = model.station_m, model.events.instants.number
    place = np.minimum(np.searchsorted(numbers, events.instants.number), len(numbers) - 1)
    kept, fitted_m = numbers[place] == events.instants.number, model.satellite_m[:, place]
    satellite_m = np.where(kept, fitted_m, _in_front(events, station_m, events.sightings.rays.ray))

    motion, late_s = model.motion(events, satellite_m), model.late_on_tags_s(events)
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
