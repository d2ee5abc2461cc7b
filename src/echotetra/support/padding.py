"""Groups of unequal size as the rows of one table, so that NumPy can work on all at once."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from echotetra.support.arrays import Bools, Ints, run_numbers


class Padding:
    """Where each member lies in a table with a row for each group, padded to one width.

    Parameters
    ----------
    group
        The group of each member, in rising order.
    count
        How many groups there are. Some may be empty.
    """

    def __init__(self, group: Ints, count: int) -> None:
        self.group = group
        self.sizes: Ints = np.bincount(group, minlength=count)
        self.first: Ints = self.sizes.cumsum() - self.sizes  # each group's first member
        self.slot: Ints = np.arange(len(group)) - self.first[group]
        self.width = int(self.sizes.max(initial=0))

    @classmethod
    def of_runs(cls, starts: Bools) -> Self:
        """For groups that begin where ``starts`` is true."""
        return cls(run_numbers(starts), int(np.count_nonzero(starts)))

    def __len__(self) -> int:
        return len(self.sizes)

    def padded(self, values: NDArray[Any]) -> NDArray[Any]:
        """The ``values``, from shape (members, ...) to (groups, width, ...), filled with zeros."""
        table = np.zeros((len(self), self.width, *values.shape[1:]), values.dtype)
        table[self.group, self.slot] = values
        return table

    def unpadded(self, table: NDArray[Any]) -> NDArray[Any]:
        """The members of a ``table``, from shape (groups, width, ...) to (members, ...)."""
        return table[self.group, self.slot]
