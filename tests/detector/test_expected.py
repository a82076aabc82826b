"""Against the outputs of the published implementation."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mmpad_plugin import MMPAD, matrix_profile
from mmpad_plugin.adapters.runners import run_MMPAD


@pytest.fixture(scope="module")
def arrays(shared):
    return np.load(shared / "expected/mmpad.npz")


@pytest.mark.parametrize("number", range(14))
def test_scores(shared, arrays, number):
    case = json.loads((shared / "expected/mmpad.json").read_text())[number]
    X, arguments = arrays[case["input"]], case["arguments"]
    assert_allclose(run_MMPAD(X, **arguments), arrays[case["scores"]], rtol=0, atol=1e-8)
    if "periodicity" not in arguments:
        detector = MMPAD(budget=arguments.get("time_budget")).fit(X)
        assert (detector.window_size_, detector._model.stride) == (
            case["window"],
            case["downsampled_by"],
        )


@pytest.mark.parametrize(("join", "stop", "other"), [("self", 500, None), ("ab", 400, (700, 1300))])
def test_profiles(arrays, join, stop, other):
    X = arrays["input/sensors"]
    profile = matrix_profile(X[:stop], 41, other and X[slice(*other)], n_neighbors=4)
    assert_allclose(profile.correlations, arrays[f"profile/{join}/correlations"], rtol=0, atol=1e-8)
    assert_array_equal(profile.indices, arrays[f"profile/{join}/indices"])
