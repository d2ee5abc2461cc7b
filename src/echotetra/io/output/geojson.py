"""A table of stations as GeoJSON (RFC 7946): points, baselines and error ellipses for a map."""

import json
from collections.abc import Iterator
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from echotetra.earth.ellipsoid import WGS84, ellipsoid_named, geodetic_of, local_axes
from echotetra.earth.geoid import geoid_height_m
from echotetra.io.heights import ELLIPSOID, heights_named, place_xyz_m
from echotetra.io.output.writable import Field, Writable
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError
from echotetra.support.vectors import norm, unit

Feature = dict[str, Any]

_POSITION = ("lon", "lat", "height")
_SIGMAS = ("east_sigma", "north_sigma")
_CONFIDENCE = 0.95
_RADIUS_IN_SIGMAS = np.sqrt(-2 * np.log(1 - _CONFIDENCE))  # in two dimensions
_ELLIPSE_POINTS = 48
# A map joins points by lines that are straight in longitude and latitude, so they must be close.
_LONGEST_STEP_M = 100e3
# With more stations, lines between all of them would hide the map.
_MOST_FULLY_JOINED, _NEIGHBOURS = 12, 3


def write_geojson(table: Writable, path: Path) -> None:
    """The array ``covariance``, in m² and of shape (n, 3, n, 3), gives the errors in full."""
    fields = {field.name: field for field in table.fields}
    if not fields.keys() >= {"name", *_POSITION}:
        raise InputError("GeoJSON holds stations, and this table has no name, lon, lat and height")
    xyz_m, covariance_m2 = _positions_m(fields, table.meta), table.arrays.get("covariance")
    placed = np.flatnonzero(np.isfinite(xyz_m).all(axis=0)).tolist()
    names = [_plain(name) for name in fields["name"].values.tolist()]
    features = [_station(fields, row, xyz_m[:, row]) for row in range(len(names))]
    for a, b in _pairs(xyz_m, placed):
        ends = {"from": names[a], "to": names[b]}
        features.append(_baseline(ends, xyz_m[:, [a, b]], _between(covariance_m2, a, b)))
    for row in placed:
        axes = local_axes(xyz_m[:, row])[:2]
        if covariance_m2 is not None:
            horizontal_m2 = axes @ covariance_m2[row, :, row] @ axes.T
        elif fields.keys() >= set(_SIGMAS):
            horizontal_m2 = np.diag([_value_in(fields[name], u.m)[row] ** 2 for name in _SIGMAS])
        else:
            break
        if np.isfinite(horizontal_m2).all() and horizontal_m2.trace() > 0:
            features.append(_ellipse(names[row], xyz_m[:, row], axes, horizontal_m2))
    collection = {"type": "FeatureCollection", "metadata": table.meta, "features": features}
    path.write_text(json.dumps(collection, ensure_ascii=False, allow_nan=False) + "\n", "utf-8")


def _value_in(field: Field, wanted: u.UnitBase) -> Floats:
    try:
        return u.Quantity(field.values, field.unit or wanted).to_value(wanted)
    except (TypeError, u.UnitsError):
        raise InputError(f"the column {field.name} must hold numbers, such as {wanted}") from None


def _positions_m(fields: dict[str, Field], meta: dict[str, Any]) -> Floats:
    """GeoJSON is on WGS84, whatever the table's longitudes and latitudes are on."""
    if fields.keys() >= set("xyz"):
        return np.array([_value_in(fields[axis], u.m) for axis in "xyz"])
    units = (u.deg, u.deg, u.m)
    places = np.array(
        [_value_in(fields[k], unit) for k, unit in zip(_POSITION, units, strict=True)]
    )
    known = np.isfinite(places).all(axis=0)
    lon, lat, height = places[:, known]
    heights = heights_named(meta.get("heights", ELLIPSOID))
    places[:, known] = place_xyz_m(
        lon, lat, height, heights, ellipsoid_named(meta.get("ellipsoid", WGS84))
    )
    return places


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _feature(kind: str, shape: str, coordinates: Any, properties: dict[str, Any]) -> Feature:
    geometry = {"type": shape, "coordinates": coordinates} if coordinates else None
    return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind} | properties}


def _station(fields: dict[str, Field], row: int, xyz_m: Floats) -> Feature:
    properties = {name: _plain(field.values[row].item()) for name, field in fields.items()}
    if not np.isfinite(xyz_m).all():
        return _feature("station", "Point", None, properties)
    lon, lat, height_m = geodetic_of(xyz_m)
    place = [float(np.degrees(lon)), float(np.degrees(lat)), float(height_m)]
    properties |= dict(zip(_POSITION, place, strict=True))
    properties["height_above_sea_level"] = round(float(height_m - geoid_height_m(lon, lat)), 1)
    return _feature("station", "Point", place, properties)


def _pairs(xyz_m: Floats, placed: list[int]) -> Iterator[tuple[int, int]]:
    if len(placed) <= _MOST_FULLY_JOINED:
        return combinations(placed, 2)
    known_m = xyz_m[:, placed]
    nearest = np.argsort(norm(known_m[:, :, None] - known_m[:, None]))[:, : _NEIGHBOURS + 1]
    pairs = {(min(a, b), max(a, b)) for a, row in enumerate(nearest) for b in row if a != b}
    return ((placed[a], placed[b]) for a, b in sorted(pairs))


def _between(covariance_m2: Floats | None, a: int, b: int) -> Floats | None:
    if (c := covariance_m2) is None:
        return None
    return c[a, :, a] + c[b, :, b] - c[a, :, b] - c[b, :, a]


def _baseline(names: dict[str, Any], ends_m: Floats, covariance_m2: Floats | None) -> Feature:
    vector_m = ends_m[:, 1] - ends_m[:, 0]
    properties = names | {"length": float(norm(vector_m))}
    if covariance_m2 is not None:
        variance_m2 = unit(vector_m) @ covariance_m2 @ unit(vector_m)
        properties["length_sigma"] = _plain(float(np.sqrt(np.abs(variance_m2))))
    shares = np.linspace(0, 1, int(norm(vector_m) // _LONGEST_STEP_M) + 2)
    parts = _cut_at_180(_lon_lat(ends_m[:, :1] + np.outer(vector_m, shares)))
    if len(parts) > 1:
        return _feature("baseline", "MultiLineString", parts, properties)
    return _feature("baseline", "LineString", parts[0], properties)


def _ellipse(name: Any, centre_m: Floats, axes: Floats, horizontal_m2: Floats) -> Feature:
    variances_m2, principal = np.linalg.eigh(horizontal_m2)
    minor_m, major_m = _RADIUS_IN_SIGMAS * np.sqrt(np.abs(variances_m2))
    east, north = principal[:, 1]
    # Anticlockwise, as the standard asks.
    turn = np.exp(2j * np.pi * (np.arange(_ELLIPSE_POINTS + 1) % _ELLIPSE_POINTS) / _ELLIPSE_POINTS)
    offsets_m = (major_m * turn.real + 1j * minor_m * turn.imag) * complex(east, north)
    ring = _lon_lat(centre_m[:, None] + axes.T @ [offsets_m.real, offsets_m.imag])
    properties = {
        "name": name,
        "confidence": _CONFIDENCE,
        "semi_major": float(major_m),
        "semi_minor": float(minor_m),
        "azimuth": float(np.degrees(np.arctan2(east, north)) % 180),
    }
    return _feature("ellipse", "Polygon", [ring.tolist()], properties)


def _lon_lat(xyz_m: Floats) -> Floats:
    """Of shape (n, 2), with longitudes that run on beyond ±180°."""
    lon, lat, _ = geodetic_of(xyz_m)
    return np.degrees([np.unwrap(lon), lat]).T


def _cut_at_180(points: Floats) -> list[list[list[float]]]:
    """A line that crosses the antimeridian would be drawn round the other side of the world."""
    parts, shift = [[points[0].tolist()]], 0.0
    for (lon, lat), (next_lon, next_lat) in pairwise(points.tolist()):
        if not shift and abs(next_lon) > 180:
            edge = float(np.copysign(180, next_lon))
            crossing = lat + (next_lat - lat) * (edge - lon) / (next_lon - lon)
            parts[-1].append([edge, crossing])
            parts.append([[-edge, crossing]])
            shift = -2 * edge
        parts[-1].append([next_lon + shift, next_lat])
    return parts
