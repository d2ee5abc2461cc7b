"""The summary of a finished fit: each direction's residual, and each arc's orbit."""

from functools import cached_property

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.dynamics.orbit import FittedOrbit, position_covariance_m2
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.events.correction_sizes import sizes_of
from echotetra.reduction.rays import corrections
from echotetra.reduction.tables import result_table, times_of
from echotetra.solvers.estimation.outcome.status import BLUNDER, STRAY, USED, DirectionStatus
from echotetra.solvers.orbital import diagnosis
from echotetra.solvers.orbital.least_squares.model import (
    OrbitalModel,
    OrbitEstimate,
    arc_covariance,
    stepped,
)
from echotetra.solvers.orbital.links.caveats import LinkRecord
from echotetra.solvers.orbital.normal_points import Condensed
from echotetra.support.arrays import NO_FLOATS, Bools, Floats, Ints, changes, largest_by, mean_by
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import norm


class FitSummary:
    """Makes the tables of an `OrbitFit`, from the ``final`` estimate and the normal points."""

    def __init__(self, final: OrbitEstimate, condensed: Condensed) -> None:
        self._final, self._campaign = final, final.model.campaign
        model, members = final.model, condensed.members
        place = np.full(len(self._campaign.points), -1)
        place[model.points.row] = np.arange(len(model.points))
        used = place[members.sighting] >= 0
        self._members = members[used].replace(sighting=place[members.sighting[used]])

        self.status = DirectionStatus(self._campaign)
        self.status.mark(self._members.point, USED)
        self._rejected = {}
        for status, rows in ((STRAY, condensed.strays), (BLUNDER, members.point[~used])):
            if len(rows):
                # Where nothing is left of an arc, there is no orbit to give a residual.
                arc = model.arc_of_pass[self._campaign.points.pass_index[rows]]
                self._rejected[status] = rows[model.counts[arc] > 0]
                self.status.mark(self._rejected[status], status)

    @cached_property
    def _status_with_residuals(self) -> DirectionStatus:
        """Those of the rejected directions need the paths after the last step."""
        for status, rows in self._rejected.items():
            if len(rows):
                seen = self.model.predict(self._campaign.points[rows])
                self.status.enter(rows, status, seen.residual_rad, seen.sigma_rad)
        return self.status

    @cached_property
    def model(self) -> OrbitalModel:
        """After the last step."""
        return stepped(self._final)

    @cached_property
    def _covariance(self) -> Floats:
        return arc_covariance(self._final)

    @cached_property
    def _passes(self) -> Ints:
        """Those that were used."""
        return np.unique(self._final.model.points.pass_index)

    @cached_property
    def _first_pass(self) -> Ints:
        """Of each arc."""
        model = self._final.model
        first = np.zeros(len(model.arcs), dtype=int)
        first[model.arc_of_pass[self._passes[::-1]]] = self._passes[::-1]
        return first

    @cached_property
    def _is_undetermined(self) -> Bools:
        return diagnosis.undetermined_arcs(self._final) & (self._final.model.counts > 0)

    @cached_property
    def _listed(self) -> Ints:
        """The arcs whose orbits are determined, by satellite and time."""
        listed = np.flatnonzero((self._final.model.counts > 0) & ~self._is_undetermined)
        return listed[np.argsort(self._first_pass[listed])]

    def enter_undetermined_orbits(self, links: LinkRecord) -> None:
        """Name them among what is left out, with the reason that the ``links`` give."""
        if self._is_undetermined.any():
            for arc, reason in links.why_no_orbit(self._final.model, self._is_undetermined).items():
                name = self._campaign.pass_name(self._first_pass[arc])
                self._campaign.left_out.add("orbit", name, reason)

    def rejected_chords(self) -> QTable:
        """An empty table, as arcs need no chords."""
        no_times = times_of(self._campaign, NO_FLOATS)
        return QTable({"start": no_times, "end": no_times, "length": NO_FLOATS * u.km})

    def orbits(self) -> OrbitCatalog:
        campaign, listed, orbits = self._campaign, self._listed, []
        satellite = campaign.satellite_of(self._first_pass[listed])
        for k in satellite[changes(satellite)]:
            given, arcs = campaign.orbits[k], listed[satellite == k]
            names = [campaign.satellites[k], *(given.identifiers if given else ())]
            orbits.append(FittedOrbit(names, self.model.arcs.initial[arcs], self._covariance[arcs]))
        return OrbitCatalog(orbits)

    def arcs(self) -> QTable:
        campaign, arcs, model = self._campaign, self.model.arcs, self.model
        count, passes = len(arcs), campaign.passes[self._passes]
        of_pass = self.model.arc_of_pass[self._passes]
        sampled = np.flatnonzero(model.layout.slot % 4 == 0)
        tai_s, arc = model.points.rays.tai_s[sampled], model.arc[sampled]
        spread_m2 = position_covariance_m2(self.model.trajectories, self._covariance, tai_s, arc)
        point, final = self._members.sighting, self._final
        of_points_rad = final.residuals.deviate * final.weights.sigma_rad + final.track_offset_rad
        squares_rad2 = norm(self._members.residual_rad + of_points_rad[:, point]) ** 2
        arc_of_member = model.arc[point]
        per_s2 = np.where(arcs.thrusting, 1, np.nan) * u.m / u.s**2
        columns = {
            "satellite": np.array(campaign.satellites)[campaign.satellite_of(self._first_pass)],
            "start": -largest_by(of_pass, -passes.first_s, count),
            "end": largest_by(of_pass, passes.last_s, count),
            "passes": np.bincount(of_pass, minlength=count),
            "count": np.bincount(arc_of_member, minlength=count),
            "rms": np.sqrt(mean_by(arc_of_member, squares_rad2 / 2, count)) / ARCSEC * u.arcsec,
            "position_sigma": np.sqrt(mean_by(arc, np.einsum("nii", spread_m2), count)) * u.m,
            "thrust": arcs.initial.empirical_acceleration[0] * per_s2,
            "thrust_sigma": np.sqrt(self._covariance[:, 6, 6]) * per_s2,
        }
        columns = {name: values[self._listed] for name, values in columns.items()}
        times = {name: times_of(campaign, columns[name]) for name in ("start", "end")}
        return result_table(campaign, columns | times)

    def residuals(self) -> QTable:
        return self._status_with_residuals.residuals(self._final, self._members)

    def rejected(self) -> QTable:
        return self._status_with_residuals.rejected()

    @cached_property
    def _states(self) -> Floats:
        model = self.model
        return self.model.trajectories.earth_fixed(model.points.rays.tai_s, model.arc)

    def satellites(self) -> QTable:
        campaign, points = self._campaign, self.model.points
        order = np.lexsort((points.rays.tai_s, points.pass_index))
        order = order[np.isin(self.model.arc[order], self._listed)]
        points, arc = points[order], self.model.arc[order]
        columns = {
            "time": times_of(campaign, points.rays.tai_s),
            "satellite": np.array(campaign.satellites)[
                campaign.satellite_of(self._first_pass[arc])
            ],
            "pass": points.pass_index,
            **dict(zip("xyz", self._states[0][:, order] * u.m, strict=True)),
        }
        return result_table(campaign, columns)

    def corrections(self) -> QTable:
        points, (xyz_m, velocity) = self.model.points, self._states
        sites = self.model.sites[points.station]
        range_m = norm(xyz_m - sites.xyz_m)
        terms = corrections(points.rays, sites, range_m, velocity, self._campaign.settings)
        return sizes_of([(points.rays, terms, range_m)])
