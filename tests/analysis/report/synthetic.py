"""Results folders of any shape, made without running a study, and a reader for their pages."""

import json
import re
from html import unescape
from pathlib import Path

import numpy as np
import xarray

from dnode.analysis.report.page import write_report

UTM = (465_000.0, 5_247_000.0)


def make_results(runs=3, steps=8, nodes=3, sensors=12, states=4, origin=(0.0, 0.0), axes=2):
    """A target that moves north-east over a complete graph; matrices are far from diagonal."""
    random = np.random.default_rng(1)
    shape = (runs, steps, nodes)
    truth = random.normal(size=(runs, steps, states))
    truth[..., :2] += origin + np.linspace(100, 900, steps)[:, None]
    shared = truth + random.normal(size=truth.shape)
    roots = random.normal(size=(2, runs, steps, 1, states, states))
    by_node = 1 + 1e-3 * np.arange(nodes)[:, None, None]
    covariance, fim = (roots @ roots.mT + np.eye(states)) * by_node
    bound = np.sqrt(np.trace(np.linalg.inv(fim[:, :, :1])[..., :axes, :axes], axis1=3, axis2=4))
    corner = np.pad(origin, (0, axes - 2))
    rounds = 4 if nodes > 1 else 0
    each = ("run", "step", "node")
    square = ("state", "state2")
    variables = {
        "time": ("step", 0.5 * np.arange(1, steps + 1)),
        "node_position": (("node", "axis"), corner + 1000 * random.random((nodes, axes))),
        "sensor_position": (("sensor", "axis"), corner + 1000 * random.random((sensors, axes))),
        "sensor_node": ("sensor", np.arange(sensors) % nodes),
        "links": (("link", "end"), np.column_stack(np.triu_indices(nodes, 1))),
        "truth": (("run", "step", "state"), truth),
        "estimate": ((*each, "state"), shared[:, :, None] + 1e-3 * random.random((*shape, states))),
        "covariance": ((*each, *square), covariance),
        "global_fim": ((*each, *square), fim),
        "bound": (each, bound / np.sqrt(by_node[:, 0, 0])),
        "active": (
            ("run", "step", "sensor"),
            random.integers(3, size=(runs, steps, sensors), dtype=np.int8) == 0,
        ),
        "contradicted": (each, np.zeros(shape, bool)),
        "messages": (each, random.integers(10, size=shape) * rounds),
        "bytes": (each, random.integers(1000, size=shape) * rounds),
        "sensor_bits": (each, random.integers(1, 64, size=shape)),
        "consensus_error": (each, 1e-10 * random.random(shape) * rounds),
        "round_error": (("run", "round"), random.random((runs, rounds)) / 1e3 ** np.arange(rounds)),
    }
    names = [f"s{index}" for index in range(sensors)]
    return xarray.Dataset(variables, {"sensor": names, "round": np.arange(1, rounds + 1)})


def with_moving_kinds(results):
    """Odd sensors are of a second kind, and sensors 1 and 4 drift."""
    path = np.tile(results["sensor_position"].values, (results.sizes["step"], 1, 1))
    path[:, [1, 4]] += 10 * np.arange(len(path))[:, None, None]
    return results.assign_coords(kind=["radar", "<b>camera"]).assign(
        sensor_path=(("step", "sensor", "axis"), path),
        sensor_kind=("sensor", np.arange(results.sizes["sensor"]) % 2),
    )


def save(folder: Path, results, scenario="seed = 1\n", recorded=False, **entries) -> Path:
    """`entries` replace those of summary.json."""
    sizes = results.sizes
    has_truth = bool(results["truth"].notnull().any())
    consensus = {"method": "finite-time", "rounds_per_step": sizes["round"], "tolerance": 1e-9}
    summary = {
        "format": 1,
        **{f"{name}s": sizes[name] for name in ("node", "run", "step")},
        "rmse": 1.5 if has_truth else None,
        "bound": 1.2,
        "lost_runs": 0 if has_truth else None,
        "consensus": consensus | {name: int(results[name].sum()) for name in ("messages", "bytes")},
        "regularisation": {"local_projection": 18, "widening": 0},
        "warnings": [],
        "versions": {"dnode": "9.8.7"},
    }
    if recorded:
        summary["readings"] = {"used": 10, "left_out": 2, "empty": 1}
    folder.mkdir(exist_ok=True)
    (folder / "summary.json").write_text(json.dumps(summary | entries))
    (folder / "scenario.toml").write_text(scenario, encoding="utf-8")
    results.to_netcdf(folder / "results.nc", engine="h5netcdf")
    return folder


class Report:
    """The page for a folder, read without a browser."""

    def __init__(self, folder: Path) -> None:
        self.path = write_report(folder)
        self.html = self.path.read_text(encoding="utf-8")

    def sections(self):
        return re.findall("<h2>(.*?)</h2>", self.html)

    def panels(self):
        return re.findall(r'<figure class="[^"]*" id="([\w-]+)-panel"', self.html)

    def data(self, name):
        return json.loads(re.search(f'json" id="{name}">(.*?)</script>', self.html)[1])

    def traces(self, panel):
        return {trace["name"]: trace for trace in self.data(f"{panel}-data")["data"]}

    def values(self, panel, trace, axis="y"):
        return np.array(self.traces(panel)[trace][axis], dtype=float)

    def text(self, element):
        markup = re.search(rf'<(\w+)[^>]* id="{element}">(.*?)</\1>', self.html, re.DOTALL)[2]
        return unescape(re.sub("<script.*?</script>|<.*?>", " ", markup))
