"""An orbit from SAO mean elements, and its chord's error budget."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time

from echotetra.earth.constants import EARTH_RADIUS
from echotetra.earth.orientation import teme_to_itrs
from echotetra.earth.timescales import describe_instant, from_tai_s, to_tai_s, with_timescale_column
from echotetra.orbits.base import ElementSets, flat_spans
from echotetra.orbits.sao import SAO_GM, teme_position_m
from echotetra.support.arrays import Bools, Floats, Ints, nearest
from echotetra.support.checks import broadcast, require_choice, size_in, value_in
from echotetra.support.errors import InputError, OrbitError, OrbitWarning, warn
from echotetra.support.names import satellite_key
from echotetra.support.vectors import norm


class Element(NamedTuple):
    unit: u.UnitBase  # as tables give it
    si_unit: u.UnitBase
    paper_sigma: float  # Echo 1's, from SAO Special Report 159 as the paper quotes it


_ANGLE, _RATE = (u.deg, u.rad), (u.deg / u.day, u.rad / u.s)
ELEMENTS = {
    "argp": Element(*_ANGLE, 0.5),
    "argp_rate": Element(*_RATE, 0.1),
    "raan": Element(*_ANGLE, 0.01),
    "raan_rate": Element(*_RATE, 0.001 * 12.5),  # 0.001° a revolution
    "inc": Element(*_ANGLE, 0.01),
    "inc_rate": Element(*_RATE, 0),
    "ecc": Element(u.one, u.one, 1e-4),
    "ecc_rate": Element(u.day**-1, u.s**-1, 0),
    "mean_anomaly": Element(*_ANGLE, 0.2),
    "mean_motion": Element(u.cycle / u.day, u.rad / u.s, 5e-5),
    "n_prime": Element(u.cycle / u.day**2, u.rad / u.s**2, 0),
    # It follows from the mean motion, but the paper gives it an error of its own.
    "semi_major_axis": Element(u.km, u.m, 1.0),
}
_SPAN_MARGIN_S = 120.0


class MeanElements(ElementSets):
    """An orbit from SAO mean elements, as the paper uses them.

    The elements refer to the true equator and mean equinox of date. Give arrays for several
    sets; each time then uses the set with the nearest epoch.

    Parameters
    ----------
    epoch : `~astropy.time.Time`
        When the elements hold. An array gives several sets, of which the nearest is used.
    argp, raan, inc, mean_anomaly : `~astropy.units.Quantity`
        Argument of perigee, right ascension of the node, inclination and mean anomaly, in any
        unit of angle.
    ecc : float
        The eccentricity.
    mean_motion : `~astropy.units.Quantity`
        Anomalistic, as an angle over time: ``12.5 * u.cycle / u.day``.
    argp_rate, raan_rate : `~astropy.units.Quantity`
        How fast the perigee and the node turn, as in ``-3.3 * u.deg / u.day``.
    inc_rate, ecc_rate : `~astropy.units.Quantity`, optional
        As an angle over time, and as one over time.
    n_prime : `~astropy.units.Quantity`, optional
        Half the rate of the mean motion: M = M₀ + (n₀ + n′ Δt) Δt. An angle over time squared.
    satellite : str, optional
        Its name.
    sigma : dict, optional
        Independent errors of any of the elements, and of ``semi_major_axis``, by name. Those
        left out count as exact. By default, the errors that the paper gives for Echo 1.
    span : `~astropy.time.Time`, optional
        The first and the last instant that the elements hold for. Other times draw a warning.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.time import Time
    >>> from echotetra import MeanElements
    >>> orbit = MeanElements(
    ...     Time("2024-03-09"), argp=63.0233 * u.deg, raan=229.1830 * u.deg, inc=47.25 * u.deg,
    ...     ecc=0.0479956, mean_anomaly=22.9205 * u.deg, mean_motion=12.500091 * u.cycle / u.day,
    ...     argp_rate=3.1681 * u.deg / u.day, raan_rate=-3.2969 * u.deg / u.day,
    ... )
    >>> start, end = Time(["2024-03-09 00:00", "2024-03-09 00:02"])
    >>> print(f"{orbit.chord(start, end):.2f} ± {orbit.chord_sigma(start, end):.0f}")
    847.72 km ± 157 m
    """

    kind = "mean elements"

    def __init__(
        self,
        epoch: Time,
        *,
        argp: u.Quantity,
        raan: u.Quantity,
        inc: u.Quantity,
        ecc: Any,
        mean_anomaly: u.Quantity,
        mean_motion: u.Quantity,
        argp_rate: u.Quantity,
        raan_rate: u.Quantity,
        inc_rate: u.Quantity = 0 * u.deg / u.day,
        ecc_rate: u.Quantity = 0 / u.day,
        n_prime: u.Quantity = 0 * u.cycle / u.day**2,
        satellite: str = "",
        sigma: Mapping[str, Any] | None = None,
        span: Time | None = None,
    ) -> None:
        given = {
            "argp": argp,
            "argp_rate": argp_rate,
            "raan": raan,
            "raan_rate": raan_rate,
            "inc": inc,
            "inc_rate": inc_rate,
            "ecc": ecc,
            "ecc_rate": ecc_rate,
            "mean_anomaly": mean_anomaly,
            "mean_motion": mean_motion,
            "n_prime": n_prime,
        }
        epochs_s = to_tai_s(epoch, "epoch").ravel()
        order = np.argsort(epochs_s)
        super().__init__([str(satellite)], epochs_s[order], satellite_key(satellite))
        self._epoch = epoch.reshape(-1)[order]

        def by_epoch(values: Floats, name: str) -> Floats:
            return broadcast(values, epoch.shape, name).ravel()[order]

        self._elements = {
            name: by_epoch(value_in(u.Quantity(value), ELEMENTS[name].si_unit, name), name)
            for name, value in given.items()
        } | {"semi_major_axis": np.zeros(len(order))}
        self._sigma_given = sigma is not None
        if sigma is None:
            sigma = {name: e.paper_sigma * e.unit for name, e in ELEMENTS.items() if e.paper_sigma}
        self._sigma = {}
        for name, value in sigma.items():
            require_choice(name, list(ELEMENTS), "a key of sigma")
            label = f"the sigma of {name}"
            size = size_in(u.Quantity(value), ELEMENTS[name].si_unit, label, zero=True)
            self._sigma[name] = by_epoch(size, label)
        _require_possible(self._elements, self._epochs_s)
        self._span_s = None if span is None else to_tai_s(span, "span")
        if self._span_s is not None and (
            self._span_s.shape != (2,) or np.diff(self._span_s)[0] < 0
        ):
            raise InputError("span needs two times, the earlier first")

    @property
    def span(self) -> Time | None:
        """The first and the last instant that the elements hold for, if that is known."""
        return None if self._span_s is None else from_tai_s(self._span_s, self._epoch.scale)

    def chord_budget(self, start: Time, end: Time) -> QTable:
        """What each element's error adds to the chord's, in metres.

        Parameters
        ----------
        start, end : `~astropy.time.Time`
            The instants at the chord's ends. Arrays broadcast.

        Returns
        -------
        `~astropy.table.QTable`
            One row an ``element``, with its share ``sigma``. The root sum of squares of the
            shares is `~Orbit.chord_sigma`.
        """
        shape, start_s, end_s = flat_spans(start, end)
        shares = self._budget_m(start_s, end_s).reshape(len(self._sigma), *shape)
        return QTable({"element": list(self._sigma), "sigma": shares * u.m})

    def to_table(self) -> QTable:
        """One row an element set, in the form that `read_orbit` reads."""
        table = QTable({"satellite": [self.name] * len(self._epoch), "epoch": self._epoch})
        table.meta["frame"] = "teme"
        for name, element in ELEMENTS.items():
            if name != "semi_major_axis":
                table[name] = (self._elements[name] * element.si_unit).to(element.unit)
        for name, sigma in self._sigma.items() if self._sigma_given else ():
            table[f"{name}_sigma"] = (sigma * ELEMENTS[name].si_unit).to(ELEMENTS[name].unit)
        if (span := self.span) is not None:
            table["valid_from"], table["valid_to"] = np.broadcast_to(span[:, None], (2, len(table)))
        return with_timescale_column(table, self._epoch)

    @classmethod
    def _merged(cls, pieces: Sequence[Self]) -> Self:
        errors = list(dict.fromkeys(name for piece in pieces for name in piece._sigma))
        given = [name for name in ELEMENTS if name != "semi_major_axis"]

        def rows(piece: Self) -> Floats:
            exact = np.zeros_like(piece._epochs_s)
            sigma = (piece._sigma.get(name, exact) for name in errors)
            return np.array([piece._epochs_s, *(piece._elements[name] for name in given), *sigma])

        epochs_s, *columns = np.unique(np.hstack([rows(piece) for piece in pieces]), axis=1)
        values = [c * ELEMENTS[n].si_unit for n, c in zip(given + errors, columns, strict=True)]
        sigma = dict(zip(errors, values[len(given) :], strict=True))
        spans_s = [piece._span_s for piece in pieces if piece._span_s is not None]
        whole = len(spans_s) == len(pieces)
        return cls(
            from_tai_s(epochs_s, pieces[0]._epoch.scale),
            span=from_tai_s(np.array([np.min(spans_s), np.max(spans_s)])) if whole else None,
            satellite=pieces[0].name,
            sigma=sigma if any(piece._sigma_given for piece in pieces) else None,
            **dict(zip(given, values, strict=False)),
        )

    def _covers(self, tai_s: Floats) -> Bools:
        return norm(self._propagate_m(tai_s, nearest(self._epochs_s, tai_s))) > EARTH_RADIUS

    def _propagate_m(self, tai_s: Floats, chosen: Ints) -> Floats:
        elements = {name: values[chosen] for name, values in self._elements.items()}
        with np.errstate(all="ignore"):
            return teme_position_m(elements, tai_s - self._epochs_s[chosen])

    def _teme_m(self, tai_s: Floats, anchor_s: Floats, chosen: Ints) -> Floats:
        xyz_m = self._propagate_m(tai_s, chosen)
        if (gone := ~(norm(xyz_m) > EARTH_RADIUS)).any():
            raise OrbitError(
                f"by its elements, {self._label} has decayed at {describe_instant(tai_s[gone][0])}"
            )
        if self._span_s is not None:
            first_s, last_s = self._span_s
            if np.any((tai_s < first_s - _SPAN_MARGIN_S) | (tai_s > last_s + _SPAN_MARGIN_S)):
                warn(
                    f"the elements of {self._label} hold only from {describe_instant(first_s)} to "
                    f"{describe_instant(last_s)}. At other times they can be hundreds of "
                    "kilometres off",
                    OrbitWarning,
                )
        return xyz_m

    def _chord_sigma_m(self, start_s: Floats, end_s: Floats) -> Floats:
        return norm(self._budget_m(start_s, end_s))

    def _budget_m(self, start_s: Floats, end_s: Floats) -> Floats:
        chosen = nearest(self._epochs_s, (start_s + end_s) / 2)
        elements = {name: values[chosen] for name, values in self._elements.items()}

        def chord_m(name: str, shift: Floats) -> Floats:
            shifted = elements | {name: elements[name] + shift}
            start, end = (
                teme_to_itrs(teme_position_m(shifted, t - self._epochs_s[chosen]), t)
                for t in (start_s, end_s)
            )
            return norm(end - start)

        shares = [
            np.abs(chord_m(name, sigma[chosen]) - chord_m(name, -sigma[chosen])) / 2
            for name, sigma in self._sigma.items()
        ]
        return np.reshape(shares, (len(shares), len(start_s)))


def states_errors(orbit: MeanElements) -> bool:
    """Whether errors were given, so that the paper's for Echo 1 do not stand in."""
    return orbit._sigma_given


def _require_possible(elements: Mapping[str, Floats], epochs_s: Floats) -> None:
    ecc, inc, mean_motion = (elements[name] for name in ("ecc", "inc", "mean_motion"))
    if len(epochs_s) == 0 or np.any(np.diff(epochs_s) == 0):
        raise InputError("each set of elements needs an epoch of its own")
    if np.any((ecc < 0) | (ecc >= 1)):
        raise InputError("ecc must be at least 0 and under 1")
    if np.any((inc < 0) | (inc > np.pi)):
        raise InputError("inc must lie between 0° and 180°")
    # Below a revolution in 100 days, the Earth cannot hold a satellite.
    if np.any(mean_motion < 7e-7):
        raise InputError("mean_motion is too small for a satellite of the Earth: check its unit")
    if np.any(np.cbrt(SAO_GM / mean_motion**2) * (1 - ecc) < EARTH_RADIUS):
        raise InputError("mean_motion and ecc put the perigee inside the Earth: check the unit")
