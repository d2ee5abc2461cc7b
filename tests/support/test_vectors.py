"""Vectors whose components come first, against NumPy's own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from echotetra.support import vectors

COUNTS = [0, 1, 3, 7]


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize("other_rows", [(), (1,), (2, 1), (3, 1)], ids=str)
def test_products_broadcast_behind_the_components(count, other_rows):
    rng = np.random.default_rng(count)
    a, b = rng.normal(size=(3, count)), rng.normal(size=(3, *other_rows))
    as_rows, other_as_rows = np.moveaxis(a, 0, -1), np.moveaxis(b, 0, -1)
    dot = np.sum(as_rows * other_as_rows, axis=-1)
    lengths = np.linalg.norm(as_rows, axis=-1) * np.linalg.norm(other_as_rows, axis=-1)

    assert_allclose(vectors.dot(a, b), dot, atol=1e-14, strict=True)
    cross = np.moveaxis(np.cross(as_rows, other_as_rows), -1, 0)
    assert_allclose(vectors.cross(a, b), cross, atol=1e-14, strict=True)
    assert_allclose(vectors.angle_between(a, b), np.arccos(dot / lengths), atol=1e-9, strict=True)


@pytest.mark.parametrize("count", COUNTS[2:])
@pytest.mark.parametrize("components", [2, 3])
def test_a_zero_vector_and_a_missing_one_spoil_no_other(count, components):
    a = np.random.default_rng(count).normal(size=(components, 2, count))
    a[:, 0, 0], a[:, 0, 1] = 0, np.nan
    length = np.linalg.norm(a, axis=0)
    assert_allclose(vectors.norm(a), length)
    assert_allclose(vectors.unit(a), a / np.where(length == 0, 1, length))


@pytest.mark.parametrize("count", COUNTS)
def test_cosine_and_sine(count):
    angle_rad = np.random.default_rng(count).uniform(-10, 10, count)
    assert_allclose(vectors.cos_sin(angle_rad), [np.cos(angle_rad), np.sin(angle_rad)], atol=1e-15)
