"""Most tests keep results.nc in memory, and must see just what the real file would give them."""

import pytest
import xarray
from support import study

import dnode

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
def test_the_stand_in_gives_the_dataset_of_the_real_file(keys):
    real = dnode.run(dnode.load_scenario("paper", TINY | keys), reference=True)
    stand_in, _ = study(TINY | keys, reference=True)
    del real.attrs["summary"], stand_in.attrs["summary"]  # it has the time that the study took
    xarray.testing.assert_identical(stand_in, real)
    for name, variable in real.variables.items():
        assert stand_in[name].dtype == variable.dtype
