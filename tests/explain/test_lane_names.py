import numpy as np
import pytest

from mmpad_plugin._explain import Findings
from mmpad_plugin._explain.picture import Picture
from mmpad_plugin._series import Series


def labels(names):
    series = Series(np.random.default_rng(0).normal(size=(50, len(names))), names)
    picture = Picture(Findings(series, np.zeros(50), 1.0, 10, [], series, *[np.arange(50)] * 2))
    return [picture.label(channel, 22) for channel in range(len(names))]


def test_long_names_show_where_they_differ():
    names = ["Boiler House West Sensor Pipe", "Boiler House East Sensor Pipe", "flow"]
    assert labels(names) == ["Boile…West Sensor Pipe", "Boile…East Sensor Pipe", "flow"]


@pytest.mark.parametrize("between", ["_", "_and_a_long_stretch_that_is_the_same_"])
def test_no_two_lanes_have_one_label(between):
    found = labels([f"northern_plant_{a}{between}{b}_mean_of_a_week" for a in "ab" for b in "xy"])
    assert len(set(found)) == 4
    assert max(map(len, found)) <= 22
