import numpy as np
import pytest
from numpy.testing import assert_allclose

from mmpad_plugin._support.sums import sliding_sums


@pytest.mark.parametrize("length", [1, 2, 3, 64, 100, 127, 300])
def test_sums_equal_brute_force_and_carry_no_rounding_from_far_away(length):
    values = np.random.default_rng(0).random(300)
    values[20] = 1e30
    expected = [values[start : start + length].sum() for start in range(301 - length)]
    assert_allclose(sliding_sums(values, length), expected, rtol=1e-14)
