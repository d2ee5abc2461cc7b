"""The approximate limits of the tests, against SciPy's exact ones."""

import pytest
from scipy import stats

from echotetra.support import statistics


@pytest.mark.parametrize("freedom", [1, 6, 6000])
@pytest.mark.parametrize("rate", [0.99, 0.5, 1e-4])
def test_limits_of_chi_square(rate, freedom):
    limit = statistics.chi_square_limit(rate, freedom)
    assert limit == pytest.approx(stats.chi2.isf(rate, freedom))
    assert statistics.chi_square_tail(limit, freedom) == pytest.approx(rate)


@pytest.mark.parametrize("freedom", [1, 100, 10_001, 1_000_000])
@pytest.mark.parametrize("chance", [0.999, 0.5, 0.1, 1e-3, 1e-6])
def test_the_chance_of_a_larger_chi_square(chance, freedom):
    found = statistics.chi_square_tail(stats.chi2.isf(chance, freedom), freedom)
    assert abs(found - chance) < min(1e-6, chance / 100)


def test_a_tiny_chance_keeps_its_order_of_magnitude():
    assert 0.5 < statistics.chi_square_tail(22_050, 20_000) / stats.chi2.sf(22_050, 20_000) < 2


def test_the_sure_limit_has_the_stated_rate():
    assert 2 * stats.norm.sf(statistics.SURE_SIGMAS) == pytest.approx(statistics.FALSE_CLAIM_RATE)
