"""Plain NumPy helpers for rows, which lie along the last axis: their groups, runs and tables."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Index = Ints | Bools | slice
T = TypeVar("T")

NO_INTS: Ints = np.zeros(0, dtype=int)
NO_FLOATS: Floats = np.zeros(0)

# Rows worked on at a time, so that intermediate arrays stay in the processor's cache.
CHUNK_ROWS = 16384


def sum_by(group: Ints, values: Floats, count: int) -> Floats:
    """Sums along the last axis, for each of ``count`` groups."""
    rows = values.reshape(prod(values.shape[:-1]), len(group))
    sums = np.array([np.bincount(group, row, count) for row in rows], dtype=float)
    return sums.reshape(*values.shape[:-1], count)


def mean_by(group: Ints, values: Floats, count: int) -> Floats:
    return sum_by(group, values, count) / np.maximum(np.bincount(group, minlength=count), 1)


def median_by(group: Ints, values: Floats, count: int) -> Floats:
    """The lower median of each group; NaN for an empty one."""
    if not len(values):
        return np.full(count, np.nan)
    order = values.argsort()
    order = order[stable_order(group.take(order))]
    sizes = np.bincount(group, minlength=count)
    middle = sizes.cumsum() - sizes // 2 - 1
    return np.where(sizes, values[order[middle]], np.nan)


def largest_by(group: Ints, values: Floats, count: int) -> Floats:
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, group, values)
    return largest


def stable_order(group: Ints) -> Ints:
    """Indices that sort group numbers. NumPy sorts small integers in linear time."""
    return group.astype(np.min_scalar_type(group.max(initial=0))).argsort(kind="stable")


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


def connected_parts(one: Ints, other: Ints, count: int) -> Ints:
    """The number of the part that each of so many nodes is in, given the two ends of each edge."""
    from scipy.sparse import coo_array, csgraph

    edges = coo_array((np.ones(len(one)), (one, other)), shape=(count, count))
    return csgraph.connected_components(edges, directed=False)[1]


def chunks(count: int, size: int = CHUNK_ROWS) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, max(count, 1), size))


def take(value: Any, index: Index) -> Any:
    """Rows of an array or of `Columns`. A broadcast constant stays one."""
    if isinstance(value, Columns):
        return value[index]
    if isinstance(index, slice):
        return value[..., index]
    if value.strides[-1] == 0 and value.size:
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


def in_chunks(function: Callable[..., T], *columns: Any) -> T:
    """``function(*columns)`` for a function that treats each row on its own."""
    first = columns[0]
    count = len(first) if isinstance(first, Columns) else first.shape[-1]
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
        return len(first) if isinstance(first, Columns) else first.shape[-1]

    def __getitem__(self, index: Index) -> Self:
        if not isinstance(index, slice) and index.dtype == bool:
            (index,) = index.nonzero()
        return type(self)(*[take(getattr(self, name), index) for name in self.__match_args__])

    def replace(self, **columns: Any) -> Self:
        return type(self)(**{name: getattr(self, name) for name in self.__match_args__} | columns)


def finite_or_zero(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
