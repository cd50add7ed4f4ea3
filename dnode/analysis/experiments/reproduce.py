"""The paper's Figure 1, with its numbers as CSV."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray
from matplotlib.axes import Axes

from dnode.analysis.csv_table import write_table
from dnode.analysis.experiments.claims import check_claims
from dnode.analysis.experiments.points import PAPER_BITS, Point, paper_name
from dnode.analysis.experiments.series import run_series
from dnode.common import palette
from dnode.common.arrays import Floats
from dnode.common.plotting import figure
from dnode.common.wording import counted
from dnode.runtime.store.results import open_results, read_summary
from dnode.runtime.study.options import Options
from dnode.runtime.transport.base import Transport

_FILES = (
    "figure1.png",
    "figure1.pdf",
    "figure1a.csv",
    "figure1b.csv",
    "figure1c.csv",
    "claims.csv",
)
_LADDER = (*PAPER_BITS, 0)
# The two curves that lie closest, 8 bits and raw, get the lightest and the darkest shade.
_SHADES = dict(
    zip((*PAPER_BITS[::-1], 0), palette.shades(palette.BOUND, len(_LADDER)), strict=True)
)
_SYMBOLS = dict(zip(_LADDER, "vD^Pos", strict=True))


class Curve(NamedTuple):
    study: str
    look: dict[str, Any]  # how its bound is drawn


def _curve(bits: int, method: str = "conditional", suffix: str = "") -> Curve:
    """A number of bits looks the same in both panels. The auxiliary method is open symbols."""
    look: dict[str, Any] = {
        "label": (f"{bits} bits" if bits else "raw") + suffix,
        "color": _SHADES[bits],
        "marker": _SYMBOLS[bits],
    }
    if method == "auxiliary":
        look |= {"ls": "", "mfc": "none", "ms": 5.5, "mew": 0.8, "markevery": 2}
    else:
        look |= {"lw": 1.3, "ms": 4.5, "markevery": (5 if bits else 9, 10)}
    return Curve(paper_name(bits, method), look)


_METHODS = {"conditional": ", Result 2", "auxiliary": ", auxiliary FIM"}
_PANEL_B = [_curve(bits, method, suffix) for bits in (8, 0) for method, suffix in _METHODS.items()]
_PANEL_C = [_curve(bits) for bits in _LADDER]


def reproduce(
    points: Sequence[Point], transport: Transport, out: Path, options: Options
) -> dict[str, Any]:
    with run_series(points, transport, out, _FILES, options) as (work, summary):
        bounds = {point.name: _bound_by_step(work / point.name) for point in points}
        _draw_figure(work, bounds)
        studies = {point.name: read_summary(work / point.name) for point in points}
        summary["claims"] = check_claims(bounds, studies)
        write_table(work / "claims.csv", summary["claims"])
    return summary


def _draw_figure(work: Path, bounds: Mapping[str, Floats]) -> None:
    """The three panels, and a table of what each shows."""
    with (
        open_results(work / paper_name(8)) as results,
        figure([work / "figure1.png", work / "figure1.pdf"], (12, 4.6)) as drawing,
    ):
        network, methods, bits = drawing.subplots(1, 3)
        write_table(work / "figure1a.csv", _draw_network(network, results.isel(run=0)))
        write_table(work / "figure1b.csv", _draw_bounds(methods, _PANEL_B, bounds))
        write_table(work / "figure1c.csv", _draw_bounds(bits, _PANEL_C, bounds))
        methods.set_title("(b) Result 2 against the auxiliary-FIM method")
        bits.set(title="(c) Bits per reading", ylim=(0, None))
        runs = counted(results.sizes["run"], "run")
        for axes in (methods, bits):
            axes.set_ylabel(f"position bound (m), RMS over {runs}")


def _bound_by_step(folder: Path) -> Floats:
    with open_results(folder) as results:
        bound: Floats = np.sqrt((results.bound.isel(node=0).values ** 2).mean(axis=0))
    return bound


def _draw_network(axes: Axes, run: xarray.Dataset) -> list[dict[str, object]]:
    nodes = run.node_position.values
    sensors = run.sensor_position.values
    layers: dict[str, tuple[Floats, dict[str, Any]]] = {
        "link": (nodes[run.links.values].reshape(-1, 2), {}),
        "sensor": (sensors, {"marker": ".", "ls": "", "color": palette.SENSOR, "ms": 4}),
        "active sensor": (
            sensors[run.active.values[-1]],
            {"marker": "^", "ls": "", "color": palette.SENSOR, "mec": palette.TRUTH, "mew": 0.6},
        ),
        "node": (nodes, {"marker": "s", "ls": "", "color": palette.NETWORK}),
        "truth": (run.truth.values[:, :2], {"color": palette.TRUTH, "lw": 1.2, "zorder": 4}),
        "estimate": (
            run.estimate.values[:, 0, :2],
            {"color": palette.ESTIMATE, "lw": 4.5, "alpha": 0.45},
        ),
    }
    for number, ends in enumerate(nodes[run.links.values]):
        axes.plot(
            *ends.T, color=palette.NETWORK, alpha=0.35, lw=1, label=None if number else "link"
        )
    for name, (places, style) in layers.items():
        if style:
            axes.plot(*places.T, label=name, **style)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title="(a) Run 1, at its last step")
    axes.grid(False)
    axes.legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.12))
    # A link is two rows with one number.
    return [
        {"kind": name, "number": index // (2 if name == "link" else 1), "x": x, "y": y}
        for name, (places, _) in layers.items()
        for index, (x, y) in enumerate(places.tolist())
    ]


def _draw_bounds(
    axes: Axes, curves: Sequence[Curve], bounds: Mapping[str, Floats]
) -> list[dict[str, object]]:
    steps = range(1, len(bounds[paper_name(0)]) + 1)
    for name, look in curves:
        axes.plot(steps, bounds[name], **look)
    axes.set_xlabel("step")
    axes.legend(ncols=len(curves) // 2, loc="upper center", bbox_to_anchor=(0.5, -0.12))
    return [
        {"step": step, **{curve.study: float(bounds[curve.study][step - 1]) for curve in curves}}
        for step in steps
    ]
