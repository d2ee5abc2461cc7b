"""Groups of unequal size as the rows of one table, so that NumPy can work on all at once."""

from typing import Self

import numpy as np

from echotetra.support.arrays import Ints, stable_order


class Padding:
    """Members in the order of their groups. ``group`` rises, and ``member`` has their numbers."""

    def __init__(self, group: Ints, member: Ints, count: int = 0) -> None:
        self.sizes: Ints = np.bincount(group, minlength=count)
        self.first: Ints = self.sizes.cumsum() - self.sizes
        self._member = np.append(member, -1)

    @classmethod
    def of_members(cls, group: Ints, count: int) -> Self:
        """For members that are numbered from 0, and lie in any order among so many groups."""
        order = stable_order(group)
        return cls(group[order], order, count)

    def table(self, groups: Ints) -> Ints:
        """The members of some groups, along a new last axis. −1 stands for none, in both."""
        sizes = np.where(groups >= 0, self.sizes[groups], 0)[..., None]
        slot = np.arange(sizes.max())
        return self._member[np.where(slot < sizes, self.first[groups][..., None] + slot, -1)]
