"""results.nc as MATLAB, Octave and other NetCDF readers need it."""

import shutil

import h5py
import pytest
from support import finish, study, write_rows

import dnode

NAMES = ["Zürich", "北京", "b"]
CASES = {
    "plane": {"network.grid": [2, 1]},
    "one node": {"network.grid": [1, 1]},
    "space": {
        "network.grid": [2, 1],
        "target.dimensions": 3,
        "kinds.caméra.model": "azimuth-elevation",
        "kinds.radio.model": "tdoa",
    },
}
# Each of these is a unit to UDUNITS, which the CF conventions require.
CF_UNITS = {b"1", b"m", b"s", b"bit", b"byte"}


@pytest.fixture(scope="module", params=CASES)
def folder(request, tmp_path_factory):
    out = tmp_path_factory.mktemp("netcdf")
    settings = CASES[request.param]
    last = settings["network.grid"][0] - 1
    rows = [(NAMES[0], 0, 90, 0, 9, "caméra"), (NAMES[1], last, 0, 90, 0, "radio")]
    rows.append((NAMES[2], last, -90, 0, 0, "radio"))
    width = 6 if request.param == "space" else 4  # only there do heights and kinds apply
    header = ",".join(["sensor", "node", "x", "y", "z", "kind"][:width])
    table = write_rows(out / "s.csv", header, [row[:width] for row in rows])
    small = {"runs": 2, "steps": 3, "filter.particles": 50, "sensors.file": table}
    study(settings, small, out=out, reference=True)
    return out


def test_all_text_has_a_fixed_length_and_all_units_are_cf_units(folder):
    with h5py.File(folder / "results.nc") as file:
        for item in (file, *file.values()):
            texts = [name for name in item.attrs if name != "DIMENSION_LIST"]
            assert not [name for name in texts if item.attrs.get_id(name).dtype.kind == "O"]
            assert item is file or item.dtype.kind != "O"
        units = {item.attrs["units"] for item in file.values() if "long_name" in item.attrs}
    assert units == CF_UNITS


def test_labels_open_as_text(folder):
    with dnode.open_results(folder) as results:
        assert results.sensor.values.tolist() == NAMES
        assert results.sensor_position.sel(sensor="北京", axis="y") == 90
        assert results.estimate.sel(state="vx").dims == ("run", "step", "node")
        assert results.active.dtype == bool


OCTAVE = """
try, pkg load netcdf; catch, exit(77); end
evalc('ncdisp("results.nc")');
for variable = ncinfo("results.nc").Variables, ncread("results.nc", variable.Name); end
printf("%.17g\\n", ncread("results.nc", "bound")(1, 3, 2));
printf("%s\\n", deblank(ncread("results.nc", "sensor")(:, 2)'));
"""


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_octave_reads_every_variable(folder):
    done = finish(["octave-cli", "--no-history", "--eval", OCTAVE], cwd=folder)
    if done.returncode == 77:
        pytest.skip("Octave's package netcdf is not installed")
    assert done.returncode == 0, done.stderr
    bound, name = done.stdout.split()
    with dnode.open_results(folder) as results:
        assert (float(bound), name) == (results.bound[1, 2, 0], NAMES[1])
