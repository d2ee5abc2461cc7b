"""The result of the orbital method."""

from dataclasses import dataclass, field
from functools import cached_property

from astropy.table import QTable

from echotetra.orbits.catalog import OrbitCatalog
from echotetra.solvers.estimation.outcome.result import Adjustment


@dataclass(frozen=True, eq=False, repr=False)
class OrbitFit(Adjustment):
    """Stations and orbits from `fit_orbits`. It offers all that an `Adjustment` does.

    Here the errors of a station are those of its place on Earth, not of its offset from another.
    They include the limit of the force model.
    """

    _unchecked: list[str] = field(kw_only=True)  # satellites that a neighbour could stand in for

    @cached_property
    def orbits(self) -> OrbitCatalog:
        """A `FittedOrbit` for each satellite whose orbit is determined."""
        return self._on_demand["orbits"]()

    @cached_property
    def arcs(self) -> QTable:
        """One row for each stretch of unbroken flight.

        It has the ``satellite``, ``start`` and ``end``, the number of ``passes``, the ``count`` of
        directions and the ``rms`` of their residuals on each axis. ``position_sigma`` is the
        typical error of the satellite's position while it was watched. ``thrust`` and
        ``thrust_sigma`` are along the track, and NaN if there was none.
        """
        return self._on_demand["arcs"]()

    def __repr__(self) -> str:
        return (
            f"<OrbitFit: {len(self.names)} stations, {len(self.orbits)} orbits, "
            f"{self.counts['used']} directions used, sigma0 {self.sigma0:.2f}>"
        )
