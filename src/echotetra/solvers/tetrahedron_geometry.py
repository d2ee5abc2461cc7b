"""The tetrahedron method (Pachelski and Zieliński), in plain arrays.

Two stations' synchronous rays aₖ and bₖ span a plane that holds the baseline, so two instants give
its direction, (a₁ × b₁) × (a₂ × b₂). The two triangles then place the satellite, and the figure is
scaled until those two places are one chord apart. Rays have shape (3, 2 stations, 2 instants, n).
"""

from dataclasses import dataclass

import numpy as np

from echotetra.support.arrays import Columns, Floats, Ints
from echotetra.support.errors import GeometryWarning, InputError, warn
from echotetra.support.vectors import across, cross, dot, invert_3x3, norm, product, unit

FAULTS = (
    "",
    "the two stations' rays are parallel, so they span no plane",
    "the two planes are parallel, so they do not cross in a line",
    "the rays meet behind a station",
)
_PARALLEL_RAYS, _PARALLEL_PLANES, _BEHIND_A_STATION = 1, 2, 3
# A rule of thumb. Planes that cross at this angle magnify their errors by 1 / sin, about twenty.
FLAT_RAD = np.radians(3)
_WHY_FLAT = (
    "the satellite moved almost along the baseline, or too little, so small errors in the "
    "directions move the result far"
)
_PARALLEL = 1e-9  # a numerical guard: 0.2 milliarcseconds, far below any camera's error
# Nothing that is triangulated against the stars, not even a meteor, comes closer.
_NEAREST_M = 10e3
_RANGES_TO_CHECK = 1000  # a wrong unit shows in any sample


@dataclass(frozen=True, eq=False)
class TetrahedronGeometry(Columns):
    """Solved tetrahedra; NaN where there is a fault."""

    baseline_m: Floats
    range_m: Floats  # (2 stations, 2 instants, n)
    plane_angle_rad: Floats
    fault: Ints  # index into FAULTS


def solve_rays(ray: Floats, chord_m: Floats) -> TetrahedronGeometry:
    first, second = ray[:, 0], ray[:, 1]
    normal = cross(first, second)
    sine_squared = dot(normal, normal)
    line = cross(normal[:, 0], normal[:, 1])
    line_size = norm(line)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Ranges for a baseline along the line, from  ρ₁ first − ρ₂ second = baseline.
        sideways = cross(normal, line[:, None]) / sine_squared
        ranges = np.array([dot(second, sideways), dot(first, sideways)])
        sign = np.sign(ranges[0, 0])
        fault = np.zeros(len(line_size), dtype=np.int8)
        fault[~np.all(ranges * sign > 0, axis=(0, 1))] = _BEHIND_A_STATION
        fault[line_size <= _PARALLEL * np.sqrt(sine_squared.max(axis=0))] = _PARALLEL_PLANES
        fault[sine_squared.min(axis=0) < _PARALLEL**2] = _PARALLEL_RAYS
        unscaled_chord = norm(ranges[0, 1] * first[:, 1] - ranges[0, 0] * first[:, 0])
        scale = np.where(fault == 0, sign * chord_m / unscaled_chord, np.nan)
    angle = np.arctan2(line_size, np.abs(dot(normal[:, 0], normal[:, 1])))
    return TetrahedronGeometry(line * scale, ranges * scale, angle, fault)


def covariance_of(
    ray: Floats, range_m: Floats, sigma_rad: Floats, slip_rad: Floats | None, chord_sigma_m: Floats
) -> Floats:
    """The baselines' covariance, of shape (3, 3, n), by linear propagation.

    Each ray has the error ``sigma_rad`` on both axes, and one more along the vector ``slip_rad``.
    Three conditions fix the baseline: it lies in each plane, and it gives the chord its length.
    If A is their derivative by the baseline and N their covariance, the result is A⁻¹ N A⁻ᵀ.
    """
    first, second = ray[:, 0], ray[:, 1]
    normal = unit(cross(first, second))
    chord = unit(range_m[0, 1] * first[:, 1] - range_m[0, 0] * first[:, 0])[:, None]
    # How the chord's end moves along the chord when the second station's ray is shifted.
    dual = across(first, second)
    lever = dual * (dot(chord, first) / dot(dual, dual))

    # What a turn of each of the four rays does to its plane's condition, and to the chord's.
    on_plane = np.stack([normal, -normal], axis=1) * range_m
    on_chord = np.stack([chord - lever, lever], axis=1) * (range_m * np.array([[1], [-1]]))

    def moment(a: Floats, b: Floats) -> Floats:
        total = dot(a, b) * sigma_rad**2
        if slip_rad is not None:
            total += dot(a, slip_rad) * dot(b, slip_rad)
        return total.sum(axis=0)

    noise = np.zeros((3, 3, ray.shape[-1]))
    noise[[0, 1], [0, 1]] = moment(on_plane, on_plane)
    noise[:2, 2] = noise[2, :2] = moment(on_plane, on_chord)
    noise[2, 2] = moment(on_chord, on_chord).sum(axis=0) + chord_sigma_m**2
    gain = invert_3x3(np.array([normal[:, 0], normal[:, 1], lever[:, 1] - lever[:, 0]]))
    return product(product(gain, noise), gain.swapaxes(0, 1))


def require_distant(shape: TetrahedronGeometry) -> None:
    range_m = shape.range_m[0, 0, shape.fault == 0][:_RANGES_TO_CHECK]
    if len(range_m) and np.median(range_m) < _NEAREST_M:
        raise InputError(
            f"the chords put the satellite only {np.median(range_m) / 1e3:.3g} km away: check "
            "their unit"
        )


def warn_of_weakness(shape: TetrahedronGeometry, whose: str = "") -> None:
    """Say which tetrahedra are unsolved or flat."""
    count, good = len(shape), shape.fault == 0
    if not good.all():
        warn(
            f"{np.sum(~good)} of {count} tetrahedra{whose} cannot be solved and are flagged; in "
            f"the first, {FAULTS[shape.fault[~good][0]]}",
            GeometryWarning,
        )
    if (flat := good & (shape.plane_angle_rad < FLAT_RAD)).any():
        which = (
            f"{flat.sum()} of {count} tetrahedra{whose} are" if count > 1 else "the tetrahedron is"
        )
        angle_deg = np.degrees(shape.plane_angle_rad[flat].min())
        warn(
            f"{which} flat, with as little as {angle_deg:.2g}° between the planes: {_WHY_FLAT}",
            GeometryWarning,
        )
