"""A first plate for a frame that has none, from the star patterns of tetra3rs."""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from echotetra.imaging.calibration.plate import Complex, Shape, field_place, grid_of, radius_px
from echotetra.imaging.streaks.stars import Stars
from echotetra.support.arrays import Floats
from echotetra.support.vectors import from_spherical

NARROWEST_RAD = np.radians(7)
# Each trial finds a field within a quarter of its width. Wide ones cost least, so they come first.
ALL_FIELDS_RAD = np.radians([90, 75, 60, 45, 33, 24, 17, 12, 8.5])
_FIELD_ERROR = 0.25
# Of a wider field only the middle is used, where any lens is near to one of two simple kinds.
_WIDEST_USED_RAD = np.radians(45)
_BRIGHTEST = 60
_PATTERN_ERROR = 0.003
_MOST_PATTERNS = 30_000


def is_installed() -> bool:
    return find_spec("tetra3rs") is not None


class BlindSolver:
    """It keeps the patterns of each width of field, which take up to two seconds to make."""

    def __init__(self) -> None:
        self._databases: dict[float, Any] = {}

    def grids(self, stars: Stars, shape: Shape, field_rad: float) -> Iterator[Floats]:
        """Rays on the image's grid, if its longer side spans about that angle."""
        half_width = max(shape) / 2 / radius_px(shape)
        z, grid = (field_place(xy, shape) / half_width for xy in (stars.xy, grid_of(shape)))
        used_rad = min(field_rad, _WIDEST_USED_RAD)
        for is_fisheye in (False, True)[: 1 + (field_rad > _WIDEST_USED_RAD / 2)]:
            # In pixels of a pinhole camera that sees the part which is used.
            to_pixels = max(shape) / 2 / np.tan(used_rad / 2)
            places = _on_tangent_plane(z, field_rad, is_fisheye) * to_pixels
            centroids = np.column_stack([places.real, places.imag])
            found = self._database(used_rad).solve_from_centroids(
                centroids[np.abs(centroids).max(axis=1) < max(shape) / 2][:_BRIGHTEST],
                fov_estimate_rad=used_rad,
                fov_max_error_rad=_FIELD_ERROR * used_rad,
                image_shape=(max(shape), max(shape)),
                match_max_error=_PATTERN_ERROR,
                max_patterns_checked=_MOST_PATTERNS,
                solve_timeout_ms=None,
            )
            if found:
                places = _on_tangent_plane(grid, field_rad, is_fisheye) * to_pixels
                sky_deg = found.pixel_to_world(places.real.copy(), places.imag.copy())
                yield from_spherical(*np.radians(sky_deg))

    def _database(self, field_rad: float) -> Any:
        import tetra3rs

        nearest = np.argmin(np.abs(np.log(ALL_FIELDS_RAD / field_rad)))
        if (field_deg := np.degrees(ALL_FIELDS_RAD[nearest])) not in self._databases:
            made = tetra3rs.SolverDatabase.generate_from_gaia(max_fov_deg=field_deg)
            self._databases[field_deg] = made
        return self._databases[field_deg]


def _on_tangent_plane(z: Complex, field_rad: float, is_fisheye: bool) -> Complex:
    """For places that are 1 in size at the ends of the longer side."""
    if not is_fisheye:
        return z * np.tan(field_rad / 2)
    angle_rad = np.minimum(np.abs(z) * field_rad / 2, 1.5)
    return np.tan(angle_rad) * np.exp(1j * np.angle(z))
