import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from stumpy.core import compute_mean_std

from mmpad_plugin._kernels.windows import INVERSE_NORM, MEAN, VALUE, prepare_windows


def test_means_and_deviations_equal_stumpys():
    size, x = 50, 100 + np.random.default_rng(0).normal(size=1000).cumsum()
    x[300:400], x[600], x[800] = 7.0, np.nan, 1e6
    means, deviations = compute_mean_std(x, size)
    windows = prepare_windows(x[:, None], size)
    unit, inverse_norms = x[0] / windows.term(VALUE)[0, 0], windows.term(INVERSE_NORM)[0]
    whole, live = np.isfinite(means), inverse_norms > 0
    assert_array_equal(np.isnan(inverse_norms), ~whole)
    assert_array_equal(live, whole & (deviations > 1e-12))
    assert_allclose(unit * windows.term(MEAN)[0, whole], means[whole], rtol=1e-12)
    assert_allclose(unit / inverse_norms[live] / np.sqrt(size), deviations[live], rtol=1e-9)
