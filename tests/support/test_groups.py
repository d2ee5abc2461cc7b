"""Sums, medians and tables of groups, against a loop over the groups."""

from statistics import median_low

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from echotetra.support.arrays import CHUNK_ROWS, median_by, sum_by
from echotetra.support.padding import Padding

GROUPS = 6


def members(count):
    """The first group, one in the middle and the last are empty."""
    rng = np.random.default_rng(count)
    return rng.choice([1, 2, 4], count), rng.normal(size=(2, 3, count))


@pytest.mark.parametrize("count", [0, 1, 10, CHUNK_ROWS])
def test_sums_and_medians(count):
    group, values = members(count)
    sums = np.stack([values[..., group == k].sum(axis=-1) for k in range(GROUPS)], axis=-1)
    assert_allclose(sum_by(group, values, GROUPS), sums, strict=True)
    assert_allclose(sum_by(group, values[0, 0], GROUPS), sums[0, 0], strict=True)

    medians = [median_low(values[0, 0, group == k].tolist() or [np.nan]) for k in range(GROUPS)]
    assert_array_equal(median_by(group, values[0, 0], GROUPS), medians)


@pytest.mark.parametrize("count", [1, 10])
def test_a_padded_table_has_a_row_for_each_group(count):
    group, _ = members(count)
    table = Padding.of_members(group, GROUPS).table(np.arange(GROUPS))
    for k, row in enumerate(table):
        assert_array_equal(row[row >= 0], np.flatnonzero(group == k))
