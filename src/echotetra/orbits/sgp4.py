"""An orbit from TLE or OMM element sets, propagated by the sgp4 package."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import erfa
import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.earth.timescales import describe_instant, tai_minus_utc_s
from echotetra.orbits.base import ElementSets, all_identifiers
from echotetra.support.arrays import Bools, Floats, Ints, changes, nearest, run_bounds, stable_order
from echotetra.support.errors import OrbitError

# Element sets place a satellite's height, and so its speed, to a few hundred metres in 7000 km.
CHORD_ERROR = 3e-5
# That covers the first days. Later a set runs early or late by kilometres a day, and so gives the
# chord of another part of the orbit, where the Earth-fixed speed differs by some per cent a radian.
_FRESH_DAYS = 2.0
_CHORD_ERROR_A_DAY = 1e-5

_SGP4_ORIGIN_JD = 2433281.5  # 1949-12-31
# Times from the epoch, an hour to three centuries, at which a set is probed for decay.
_PROBES_S = 3600 * 1.05 ** np.arange(305)


class Sgp4Set(NamedTuple):
    """One element set, in the units of a TLE."""

    epoch_utc_s: float  # from J2000 by the UTC calendar, with 86400 s to every day
    bstar: float
    ecc: float
    argp_deg: float
    inc_deg: float
    mean_anomaly_deg: float
    rev_per_day: float
    raan_deg: float

    def flaw(self) -> str | None:
        """Why these cannot be a satellite's elements."""
        if not 0 <= self.ecc < 1:
            return f"the eccentricity is {self.ecc:g}, but must be at least 0 and under 1"
        if not 0 <= self.inc_deg <= 180:
            return f"the inclination is {self.inc_deg:g}°, but must lie between 0° and 180°"
        if not 0.001 < self.rev_per_day < 20:
            return f"no satellite has a mean motion of {self.rev_per_day:g} revolutions a day"
        if max(abs(self.argp_deg), abs(self.mean_anomaly_deg), abs(self.raan_deg)) > 360:
            return "an angle is larger than 360°"
        return None


class Sgp4Orbit(ElementSets):
    """SGP4 from the set with the nearest epoch. Of two with one epoch, the later given stands.

    SGP4's time is the difference of UTC calendar dates, with 86400 s to every day. TAI − UTC is
    taken at the anchor, so a chord across a leap second lies on one path.
    """

    kind = "SGP4 elements"

    def __init__(
        self,
        identifiers: Iterable[str],
        identity: str | None,
        epochs_s: Floats,
        sets: Sequence[Sgp4Set],
    ) -> None:
        super().__init__(identifiers, epochs_s, identity)
        self.sets = sets

    @classmethod
    def _merged(cls, pieces: Sequence[Self]) -> Self:
        by_epoch = {t: s for p in pieces for t, s in zip(p._epochs_s, p.sets, strict=True)}
        epochs_s = sorted(by_epoch)
        # Objects are renamed once they are identified, so the newest name leads.
        names = all_identifiers(sorted(pieces, key=lambda piece: -piece._epochs_s[-1]))
        return cls(names, pieces[0]._identity, np.array(epochs_s), [by_epoch[t] for t in epochs_s])

    def _covers(self, tai_s: Floats) -> Bools:
        return self._propagate(tai_s, tai_s, nearest(self._epochs_s, tai_s))[1]

    def _teme_m(self, tai_s: Floats, anchor_s: Floats, chosen: Ints) -> Floats:
        xyz_m, in_orbit = self._propagate(tai_s, anchor_s, chosen)
        if not in_orbit.all():
            row = np.argmin(in_orbit)
            raise OrbitError(
                f"by its elements of {describe_instant(self._epochs_s[chosen[row]])}, "
                f"{self._label} has decayed or is not in orbit at {describe_instant(tai_s[row])}"
            )
        return xyz_m

    def _chord_sigma_m(self, start_s: Floats, end_s: Floats) -> Floats:
        old_days = np.maximum(np.abs(self._age_s((start_s + end_s) / 2)) / DAY_S - _FRESH_DAYS, 0)
        return np.hypot(CHORD_ERROR, _CHORD_ERROR_A_DAY * old_days) * self._travel_m(start_s, end_s)

    def record_at(self, tai_s: float) -> Any:
        """The ``Satrec`` of the set that serves at an instant.

        :meta private:
        """
        return satellite_record(self.sets[int(np.abs(self._epochs_s - tai_s).argmin())])

    def _propagate(self, tai_s: Floats, anchor_s: Floats, chosen: Ints) -> tuple[Floats, Bools]:
        utc_s = tai_s - tai_minus_utc_s(anchor_s)
        xyz_m, in_orbit = np.empty((3, len(utc_s))), np.empty(len(utc_s), dtype=bool)
        order = stable_order(chosen)
        for first, last in zip(*run_bounds(changes(chosen[order])), strict=True):
            rows = order[first:last] if last - first < len(order) else slice(None)
            elements = self.sets[chosen[order[first]]]
            xyz_m[:, rows], in_orbit[rows] = _run_sgp4(elements, utc_s[rows] - elements.epoch_utc_s)
        return xyz_m, in_orbit


def sgp4_orbits(entries: Sequence[tuple[Sequence[str], str | None, Sgp4Set]]) -> list[Sgp4Orbit]:
    """An orbit for each entry of identifiers, identity and elements."""
    utc_s = np.array([elements.epoch_utc_s for _, _, elements in entries])
    epochs_s = utc_s + tai_minus_utc_s(utc_s + tai_minus_utc_s(utc_s))
    return [
        Sgp4Orbit(names, identity, epoch_s, [elements])
        for (names, identity, elements), epoch_s in zip(entries, epochs_s[:, None], strict=True)
    ]


def _run_sgp4(elements: Sgp4Set, elapsed_s: Floats) -> tuple[Floats, Bools]:
    """TEME positions in metres, and whether the satellite is in orbit."""
    satellite = satellite_record(elements)
    xyz_km, in_orbit = _teme_km(satellite, elapsed_s)
    since_s, until_s = life_span_s(satellite, elapsed_s.min(), elapsed_s.max())
    return xyz_km * 1e3, in_orbit & (elapsed_s > since_s) & (elapsed_s < until_s)


def _teme_km(satellite: Any, elapsed_s: Floats) -> tuple[Floats, Bools]:
    whole = np.full(len(elapsed_s), satellite.jdsatepoch)
    code, xyz_km, _ = satellite.sgp4_array(whole, satellite.jdsatepochF + elapsed_s / DAY_S)
    return xyz_km.T, (code == 0) & np.isfinite(xyz_km[:, 0])


def life_span_s(satellite: Any, first_s: float, last_s: float) -> tuple[float, float]:
    """When a ``Satrec`` is first lost before and after its epoch, if that is within these times.

    SGP4 squares its drag polynomial, so a satellite long decayed rises again with no error code.
    """
    before, after = _PROBES_S.searchsorted((-first_s, last_s))
    probes_s = np.concatenate([-_PROBES_S[:before], _PROBES_S[:after]])
    lost_s = probes_s[~_teme_km(satellite, probes_s)[1]].tolist()
    since_s = max((time_s for time_s in lost_s if time_s < 0), default=-np.inf)
    return since_s, min((time_s for time_s in lost_s if time_s > 0), default=np.inf)


def satellite_record(elements: Sgp4Set, number: int = 0) -> Any:
    """The sgp4 package's ``Satrec``."""
    from sgp4.api import WGS72, Satrec

    epoch = elements.epoch_utc_s / DAY_S + (erfa.DJ00 - _SGP4_ORIGIN_JD)
    argp, inc, mean_anomaly, per_minute, raan = map(
        math.radians, [*elements[3:6], elements.rev_per_day * 360 / 1440, elements.raan_deg]
    )
    satellite = Satrec()
    # SGP4 ignores both derivatives of the mean motion.
    drag = (elements.bstar, 0.0, 0.0)
    satellite.sgp4init(
        WGS72, "i", number, epoch, *drag, elements.ecc, argp, inc, mean_anomaly, per_minute, raan
    )
    return satellite
