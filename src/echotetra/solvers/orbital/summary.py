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
from echotetra.solvers.estimation.outcome.status import BLUNDER, STRAY, DirectionStatus
from echotetra.solvers.estimation.steps import stepped
from echotetra.solvers.orbital import diagnosis
from echotetra.solvers.orbital.condensing import Condensed
from echotetra.solvers.orbital.least_squares.model import (
    OrbitalModel,
    OrbitEstimate,
)
from echotetra.solvers.orbital.links.caveats import LinkRecord
from echotetra.support.arrays import NO_FLOATS, Bools, Floats, Ints, changes, largest_by, mean_by
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import norm


class FitSummary:
    """Makes the tables of an `OrbitFit`, from the ``final`` estimate and the normal points."""

    def __init__(self, final: OrbitEstimate, condensed: Condensed) -> None:
        self._final, self._campaign = final, final.model.campaign
        model, members = final.model, condensed.members
        self._members = members.of(model.points.row)
        self.status = DirectionStatus(self._campaign, self._members)
        blunders = members.point[~np.isin(members.normal_point, model.points.row)]
        for status, rows in ((STRAY, condensed.strays), (BLUNDER, blunders)):
            # Where nothing is left of an arc, there is no orbit to give a residual.
            rows = rows[model.counts[model.arc_of_pass[self._campaign.points.pass_index[rows]]] > 0]
            if len(rows):
                seen = self.model.predict(self._campaign.points[rows])
                self.status.enter(rows, status, seen.residual_rad, seen.sigma_rad)

    @cached_property
    def model(self) -> OrbitalModel:
        """After the last step."""
        return stepped(self._final)

    @cached_property
    def _covariance(self) -> Floats:
        return self._final.residuals.block_covariance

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
        squares_rad2 = norm(self.status.used_residuals_rad(self._final)) ** 2
        arc_of_member = model.arc[self._members.normal_point]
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
