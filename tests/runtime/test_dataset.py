"""A study without a folder gives the dataset that its folder would."""

import numpy as np
import pytest
import xarray

import dnode
from dnode.runtime.store.results import read_summary
from dnode.runtime.study.dataset import fresh_results

TINY = {"runs": 2, "steps": 2, "filter.particles": 60, "network.grid": [2, 1]}
CASES = {
    "scans on the Earth": {
        "sensors.clutter": 0.01,
        "files.origin": [47.0, 8.0],
        "filter.smooth": True,
        "kinds": {"größer": {"per_node": 2}},
        "sensors.per_node": None,
    },
    "one node, no reading": {"network.grid": [1, 1], "sensors.active": 0, "sensors.clutter": 0.01},
}


@pytest.mark.parametrize("keys", CASES.values(), ids=CASES)
def test_both_readers_agree(keys, tmp_path):
    opened = dnode.run(dnode.load_scenario("paper", TINY | keys), tmp_path, reference=True)
    fresh = fresh_results(tmp_path, read_summary(tmp_path))
    xarray.testing.assert_identical(fresh, opened)
    assert list(fresh.data_vars) == list(opened.data_vars)
    for name, variable in opened.variables.items():
        assert fresh[name].dtype == variable.dtype
    np.testing.assert_equal(fresh.attrs, opened.attrs)
