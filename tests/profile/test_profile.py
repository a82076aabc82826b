from unittest import mock

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from strategies import joins, seeded

from mmpad_plugin import matrix_profile
from mmpad_plugin._backends import Compute, cpu
from mmpad_plugin._backends.network import selection_network
from mmpad_plugin._profile import backoff
from mmpad_plugin._profile.matrix import pair
from mmpad_plugin._series import as_values

neighbor_counts = st.sampled_from([1, 2, 5, 15])
sortings = st.sampled_from(["pre", "post"])


@seeded
@given(joins(), neighbor_counts, sortings, st.integers(1, 4), st.data())
def test_profile_equals_brute_force(join, k, sorting, threads, data):
    X, other, m = join
    ranks = data.draw(st.lists(st.integers(1, X.shape[1]), min_size=1, max_size=3))
    with mock.patch.object(cpu, "_BRIEF", 0 if threads > 1 else cpu._BRIEF):  # or none would start
        profile = matrix_profile(X, m, other, k, ranks, sorting, "numba", threads)
    values, indices = naive.profile(X, m, other, k, sorting)
    assert_allclose(profile.correlations, values[:, np.subtract(ranks, 1)], rtol=0, atol=1e-9)
    if sorting == "pre":  # after post-sorting, rounding orders channels that tie
        assert_array_equal(profile.indices, indices[:, np.subtract(ranks, 1)])


@seeded
@given(joins(), neighbor_counts, sortings, st.data())
def test_back_off_equals_brute_force(join, k, sorting, data):
    X, other, m = join
    rank = data.draw(st.integers(1, X.shape[1]))
    pairing = pair(as_values(X), None if other is None else as_values(other), m, Compute())
    expected = naive.window_scores(naive.profile(X, m, other, k, sorting)[0], rank)
    for at_once in (backoff._COUNTS_AT_ONCE, 64):  # all ranks in one pass, and a few in each
        with mock.patch.object(backoff, "_COUNTS_AT_ONCE", at_once):
            found = backoff.backed_off_correlations(pairing, rank, k, sorting, Compute())
        assert_allclose(1 - found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("n_channels", [6, 8, 9, 19, 38, 55])
def test_each_rank_of_many_channels_equals_brute_force(n_channels):
    X = np.random.default_rng(0).normal(size=(150, n_channels))
    X[20:60, ::3], X[100, ::4] = 1.0, np.nan
    values, _ = naive.profile(X, 8, None, 2, "pre")
    for ranks in [*([rank] for rank in range(1, n_channels + 1)), [2, n_channels - 1]]:
        found = matrix_profile(X, 8, n_neighbors=2, ranks=ranks).correlations
        assert_allclose(found, values[:, np.subtract(ranks, 1)], rtol=0, atol=1e-9)


@pytest.mark.parametrize("n_channels", [2, 3, 8, 13, 38, 248])
def test_network_puts_the_ranks_in_place(n_channels):
    for ranks in [(1,), (n_channels,), (1 + n_channels * 2 // 3,), tuple(range(1, n_channels + 1))]:
        values = np.random.default_rng(0).normal(size=(n_channels, 500))
        expected = np.sort(values, axis=0)
        for step in selection_network(n_channels, ranks):
            values[step] = np.sort(values[step], axis=0)
        assert_array_equal(values[np.subtract(ranks, 1)], expected[np.subtract(ranks, 1)])
