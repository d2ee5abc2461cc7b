"""Plain NumPy helpers. A vector's components lie along the first axis, its rows along the last."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from math import prod
from typing import Any, ClassVar, Self, TypeVar

import erfa
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Index = Ints | Bools | slice
T = TypeVar("T")
C = TypeVar("C", bound="Columns")

NO_INTS: Ints = np.zeros(0, dtype=int)
NO_FLOATS: Floats = np.zeros(0)

# Rows worked on at a time, so that intermediate arrays stay in the processor's cache.
CHUNK_ROWS = 16384
# With fewer values than this, a call of NumPy takes longer than its arithmetic.
_FEW_VALUES = 1000


def _are_few(a: Floats, b: Floats) -> bool:
    """Whether these are so few vectors that ERFA's routine for one at a time is the quicker.

    NumPy needs several calls for the same formula, which cost more than a short loop does.
    """
    return len(a) == 3 and a.size + b.size < _FEW_VALUES


def dot(a: Floats, b: Floats) -> Floats:
    if _are_few(a, b):
        return erfa.ufunc.pdp(a, b, axis=0)
    return np.einsum("i...,i...->...", a, b)


def cross(a: Floats, b: Floats) -> Floats:
    if _are_few(a, b):
        return erfa.ufunc.pxp(a, b, axis=0)
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def norm(a: Floats) -> Floats:
    return erfa.ufunc.pm(a, axis=0) if _are_few(a, a) else np.sqrt(dot(a, a))


def unit(a: Floats) -> Floats:
    """The unit vector, or zero for a zero vector."""
    if _are_few(a, a):
        return erfa.ufunc.pn(a.T)[1].T
    return a * (1 / np.maximum(norm(a), 1e-300))


def across(vector: Floats, direction: Floats) -> Floats:
    """The part of a vector at right angles to a unit direction."""
    return vector - dot(vector, direction) * direction


def angle_between(a: Floats, b: Floats) -> Floats:
    if _are_few(a, b):
        return erfa.ufunc.sepp(a, b, axis=0)
    return np.arctan2(norm(cross(a, b)), dot(a, b))


def tangent_axes(direction: Floats, motion: Floats) -> Floats:
    """Unit vectors along and across a motion as seen in a direction, of shape (2, 3, ...).

    Across is direction × along. Where there is no motion, any two axes serve.
    """
    along = across(motion, direction)
    still = dot(along, along) < 1e-20
    if still.any():
        least = np.moveaxis(np.eye(3)[np.argmin(np.abs(direction), axis=0)], -1, 0)
        along = np.where(still, across(least, direction), along)
    along = unit(along)
    return np.array([along, cross(direction, along)])


def cos_sin(angle_rad: Floats | float) -> tuple[Floats, Floats]:
    """For many angles both come from one tangent, which takes half the time and is as exact."""
    if getattr(angle_rad, "size", 1) < _FEW_VALUES / 3:
        return np.cos(angle_rad), np.sin(angle_rad)
    tangent = np.tan(angle_rad / 2)
    twice_cos_squared = 2 / (1 + tangent * tangent)
    return twice_cos_squared - 1, twice_cos_squared * tangent


def turn_about_z(vector: Floats, angle_rad: Floats | float) -> Floats:
    """The vector's components on axes that are turned east by an angle."""
    return turn_by(vector, *cos_sin(angle_rad))


def turn_by(vector: Floats, cos: Floats, sin: Floats) -> Floats:
    x, y = cos * vector[0] + sin * vector[1], cos * vector[1] - sin * vector[0]
    return np.array([x, y, vector[2] + np.zeros(x.shape)])


def from_spherical(lon_rad: Floats, lat_rad: Floats) -> Floats:
    (cos_lon, sin_lon), (cos_lat, sin_lat) = cos_sin(lon_rad), cos_sin(lat_rad)
    return np.array([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])


def to_spherical(vector: Floats) -> tuple[Floats, Floats]:
    """Longitude from 0 to 2π, and latitude."""
    x, y, z = vector
    return np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))


def product(a: Floats, b: Floats) -> Floats:
    """Matrix products of stacks of shape (i, j, ...) and (j, k, ...)."""
    return np.einsum("ij...,jk...->ik...", a, b)


def apply(matrix: Floats, vector: Floats) -> Floats:
    return np.einsum("ij...,j...->i...", matrix, vector)


def invert_3x3(matrix: Floats) -> Floats:
    """Inverses of a stack of shape (3, 3, ...); not finite where one is singular."""
    a, b, c = matrix
    adjugate = np.array([cross(b, c), cross(c, a), cross(a, b)]).swapaxes(0, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return adjugate * (1 / dot(a, adjugate[:, 0]))


def sum_by(group: Ints, values: Floats, count: int) -> Floats:
    """Sums along the last axis, for each of ``count`` groups."""
    if values.ndim == 1:
        return np.bincount(group, values, count).astype(float, copy=False)
    shape, rows = (*values.shape[:-1], count), prod(values.shape[:-1])
    if values.size < CHUNK_ROWS:
        # Short rows go end to end, as a call for each would cost more than its sums.
        cell = np.arange(rows)[:, None] * count + group
        return sum_by(cell.ravel(), values.ravel(), rows * count).reshape(shape)
    group = np.asarray(group, np.intp)
    return np.array([sum_by(group, row, count) for row in values.reshape(rows, -1)]).reshape(shape)


def mean_by(group: Ints, values: Floats, count: int) -> Floats:
    return sum_by(group, values, count) / np.maximum(np.bincount(group, minlength=count), 1)


def median_by(group: Ints, values: Floats, count: int) -> Floats:
    """The lower median of each group; NaN for an empty one."""
    if not len(values):
        return np.full(count, np.nan)
    order = values.argsort()
    order = order[stable_order(group[order])]
    sizes = np.bincount(group, minlength=count)
    middle = sizes.cumsum() - sizes // 2 - 1
    return np.where(sizes, values[order[middle]], np.nan)


def largest_by(group: Ints, values: Floats, count: int) -> Floats:
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, group, values)
    return largest


def stable_order(group: Ints) -> Ints:
    """Indices that sort group numbers. NumPy sorts small integers in linear time."""
    if len(group) > _FEW_VALUES:
        group = group.astype(np.min_scalar_type(group.max()))
    return group.argsort(kind="stable")


def changes(*keys: NDArray[Any]) -> Bools:
    """Where a run of equal keys starts."""
    starts = np.zeros(len(keys[0]), dtype=bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def run_numbers(starts: Bools) -> Ints:
    return starts.cumsum() - 1


def run_bounds(starts: Bools) -> tuple[Ints, Ints]:
    """The first row of each run, and the row after its last."""
    (bounds,) = np.concatenate([starts, [True]]).nonzero()
    return bounds[:-1].copy(), bounds[1:]


def ranges(first: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """Every index of many ranges, with the number of the range that it belongs to."""
    owner = np.arange(len(sizes)).repeat(sizes)
    return np.arange(len(owner)) + (first - sizes.cumsum() + sizes)[owner], owner


def nearest(sorted_values: Floats, wanted: Floats) -> Ints:
    return np.searchsorted((sorted_values[1:] + sorted_values[:-1]) / 2, wanted)


def chunks(count: int, size: int = CHUNK_ROWS) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, max(count, 1), size))


def take(value: Any, index: Index) -> Any:
    """Rows of an array or of `Columns`. A large broadcast constant stays one."""
    if isinstance(value, Columns):
        return value[index]
    if isinstance(index, slice):
        return value[..., index]
    if value.strides[-1] == 0 and value.size > _FEW_VALUES:
        rows = (int(np.count_nonzero(index)),) if index.dtype == bool else index.shape
        constant = value[..., 0].reshape(value.shape[:-1] + (1,) * len(rows))
        return np.broadcast_to(constant, value.shape[:-1] + rows)
    return value.compress(index, axis=-1) if index.dtype == bool else value.take(index, axis=-1)


def join(parts: Sequence[Any]) -> Any:
    """Arrays, `Columns`, or tuples or dicts of them, end to end."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if isinstance(first, Columns):
        return type(first)(*join([part.columns() for part in parts]))
    if isinstance(first, tuple):
        return tuple(join(same) for same in zip(*parts, strict=True))
    if isinstance(first, dict):
        return {key: join([part[key] for part in parts]) for key in first}
    return np.concatenate(parts, axis=-1)


def joined_as_made(parts: Iterator[C], count: int) -> C:
    """Like `join` for ``count`` rows in all, without holding all the parts too."""
    first = next(parts)
    if len(first) == count:
        return first
    whole = [np.empty((*column.shape[:-1], count), column.dtype) for column in first.columns()]
    end = 0
    for part in chain([first], parts):
        start, end = end, end + len(part)
        for column, values in zip(whole, part.columns(), strict=True):
            column[..., start:end] = values
    return type(first)(*whole)


def in_chunks(function: Callable[..., T], *columns: Any) -> T:
    """``function(*columns)`` for a function that treats each row on its own."""
    first = columns[0]
    count = len(first) if isinstance(first, Columns) else first.shape[-1]
    if count <= CHUNK_ROWS:
        return function(*columns)
    return join([function(*(take(c, rows) for c in columns)) for rows in chunks(count)])


@dataclasses.dataclass(frozen=True, eq=False)
class Columns:
    """Arrays that share their last axis, and are indexed together like a table's columns."""

    __match_args__: ClassVar[tuple[str, ...]]

    def columns(self) -> tuple[Any, ...]:
        # A dataclass lists its fields here too, and that is several times quicker to read.
        return tuple([getattr(self, name) for name in self.__match_args__])

    def __len__(self) -> int:
        first = getattr(self, self.__match_args__[0])
        return len(first) if isinstance(first, Columns) else int(first.shape[-1])

    def __getitem__(self, index: Index) -> Self:
        if isinstance(index, slice):
            if index.indices(count := len(self)) == (0, count, 1):
                return self
        elif index.dtype == bool:
            (index,) = index.nonzero()
            if len(index) == len(self):
                return self
        return type(self)(*[take(getattr(self, name), index) for name in self.__match_args__])

    def replace(self, **columns: Any) -> Self:
        return type(self)(**{name: getattr(self, name) for name in self.__match_args__} | columns)


@lru_cache(maxsize=16)
def identity(size: int) -> Floats:
    """The identity matrix, which is shared and so cannot be changed."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def powers(x: Floats, count: int) -> Floats:
    """1, x, x², ..., of shape (count, n)."""
    table = np.empty((count, len(x)))
    table[0], table[1:] = 1, x
    return np.multiply.accumulate(table, out=table)


def finite_or_zero(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def gram(a: Floats, b: Floats) -> Floats:
    """Aᵀ B for stacks of shape (k, i, n) and (k, j, n)."""
    return np.einsum("kin,kjn->ijn", a, b)
