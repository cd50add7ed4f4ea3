"""What the tests share."""

import json
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from in_memory import results_in_memory

import dnode
from dnode.method.models.catalogue import CATALOGUE
from dnode.runtime.launcher import launchers

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
DNODE = ["-m", "dnode"]
OUTPUTS = {each.output.name: each.output for model in CATALOGUE.values() for each in model}
SMALL = {"runs": 2, "steps": 6, "filter.particles": 200}
MIXED_3D = {
    "target.dimensions": 3,
    "target.mean": [250, 750, 150, 0, 20, 0],
    "target.std": [25, 25, 10, 2, 2, 1],
    "target.noise": [0.5, 0.5, 0.1],
    "sensors.per_node": None,
    "sensors.active": "all",
    "sensors.height": [0, 40],
    "filter.feedback": True,
    "kinds.camera": {"model": "azimuth-elevation", "per_node": 1, "bits": [9, 8]},
    "kinds.radar": {
        "model": "range-bearing",
        "sigma": [6, 1.5],
        "range": [0, 2500],
        "max_range": 900,
    },
    "kinds.microphone": {"model": "toa", "sigma": 5.0, "sigma_per_m": 0.0, "bits": 0},
}
MIRROR = {
    "runs": 40,
    "steps": 40,
    "network": {"links": [[0, 1], [1, 2]]},
    "target": {"noise": 0.1, "mean": [100, 0, 1, 0], "std": [30, 40, 1, 1]},
    "sensors": {"model": "range", "sigma": 1.0},
    "sensors.file": pd.DataFrame(
        {"sensor": list("abc"), "node": [0, 1, 2], "x": [0, 100, 200], "y": [0, 0, 3]}
    ),
}


def study(overrides=None, source="paper", **options):
    """Run in this process. Returns the dataset and the summary."""
    scenario = dnode.load_scenario(source, overrides)
    with nullcontext() if options.get("out") else results_in_memory():
        results = dnode.run(scenario, **options)
    return results, json.loads(results.attrs["summary"])


def summary_of(overrides=None, source="paper", **options):
    return study(overrides, source, **options)[1]


def codes(summary):
    """Of the summary's findings, in order."""
    return [each["code"] for each in summary["findings"]]


def values_of(summary, code):
    """The values of the one finding that has this code."""
    found = [each["values"] for each in summary["findings"] if each["code"] == code]
    assert len(found) == 1, summary["findings"]
    return found[0]


def quick(cases, *kept):
    """Of the `cases` of a slow test, only those that are `kept` run without --long."""
    return [each if each in kept else pytest.param(each, marks=pytest.mark.long) for each in cases]


def errors(results, node=0):
    """Position errors: (runs, steps)."""
    return np.linalg.norm((results.estimate[:, :, node] - results.truth).values[..., :2], axis=-1)


def flags(overrides):
    return [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]


def command_line(*arguments, ranks=None):
    words = [*DNODE, *map(str, arguments)]
    return launchers.mpirun(ranks, words) if ranks else [sys.executable, *words]


def finish(line, timeout=200, **options):
    """Like subprocess.run, but a time-out asks mpirun to take its ranks down with it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(line, text=True, **pipes, **options) as process:
        try:
            output = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()
            raise
    return subprocess.CompletedProcess(line, process.returncode, *output)


def cli(*arguments, ranks=None, status=0, **options):
    done = finish(command_line(*arguments, ranks=ranks), **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def assert_same_numbers(one, other):
    """Of two results folders, or datasets: every array, bit for bit."""
    one, other = (
        x if isinstance(x, xarray.Dataset) else dnode.open_results(x) for x in (one, other)
    )
    with one, other:
        xarray.testing.assert_equal(one, other)


def write_rows(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return str(path)


def sensor_file(folder, places, nodes=None):
    nodes = range(len(places)) if nodes is None else nodes
    rows = [
        (f"s{n}", node, *place) for n, (node, place) in enumerate(zip(nodes, places, strict=True))
    ]
    return write_rows(folder / "sensors.csv", "sensor,node,x,y", rows)


def recording(folder, values, truth=None, dt=1.0):
    """The [recording] table for `values` (steps, sensors), in which NaN is no reading."""
    rows = [(dt * k, f"s{n}", value) for (k, n), value in np.ndenumerate(values) if value == value]
    table = {
        "readings": write_rows(folder / "readings.csv", "time,sensor,value", rows),
        "start": 0.0,
    }
    if truth is not None:
        rows = [(dt * k, *place) for k, place in enumerate(truth)]
        table["truth"] = write_rows(folder / "truth.csv", "time,x,y", rows)
    return table


def real_data(name):
    folder = ROOT.parent / "shared" / "data" / name
    if not folder.exists():
        pytest.skip(f"the third-party recording {name} is not at {folder}")
    return folder


def real_scenario(name):
    return real_data(name) / "scenario.toml"


def kalman_covariances(prior, move, noise, gains):
    """The covariance after each step of a Kalman filter that adds these information matrices."""
    found = [prior]
    for gain in gains:
        predicted = move @ found[-1] @ move.T + noise
        found.append(np.linalg.solve(np.eye(len(prior)) + predicted @ gain, predicted))
    return np.array(found[1:])


def velocity_model(density, dt=1.0):
    noise = density * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
    return np.kron([[1, dt], [0, 1]], np.eye(2)), noise


def weigh(cloud, log_likelihood, information):
    """Update a particle filter by a likelihood without a floor, which a power softens."""

    def at_trial(trial):
        return trial.power[:, None] * log_likelihood(trial.particles)

    information = np.tile(information, (len(cloud.particles), 1, 1))
    return cloud.update(log_likelihood(cloud.particles), at_trial, information)


def uniform_sensors(model, likelihood, places, sigma=1.0):
    """Sensors of one model, at places (sensors, 2 or 3)."""
    from dnode.method.models.visibility import Visibility
    from dnode.method.sensing.bank import Bank
    from dnode.method.sensing.cells import CellModel
    from dnode.method.sensing.sensor_set import SensorSet

    places = np.pad(np.asarray(places, float), ((0, 0), (0, 3 - np.shape(places)[1])))
    everyone = np.ones(len(places), bool)
    sigma = np.full(len(places), sigma)
    bank = Bank(model, likelihood, Visibility(model.space), everyone, sigma)
    return SensorSet(model.space, (CellModel((bank,)),), places, model.outputs, model.states_read)


def fixed_cells(bits=0, span=None, thresholds=None, circular=False, outliers=0.0):
    """The likelihood of readings so quantized."""
    from dnode.method.models.likelihood import Likelihood
    from dnode.method.models.quantizer import FixedQuantizer

    return Likelihood(FixedQuantizer(bits, span, thresholds, circular), outliers)
