from itertools import product

import numpy as np
import pytest

from mmpad_plugin._support.runs import runs_of


@pytest.mark.parametrize("longest_break", [0, 1, 2])
def test_runs_equal_brute_force(longest_break):
    for marks in product([False, True], repeat=7):
        runs = []
        for row in np.flatnonzero(marks):
            start = runs.pop()[0] if runs and row - runs[-1][1] <= longest_break else row
            runs.append([start, row + 1])
        assert runs_of(np.array(marks), longest_break).tolist() == runs
