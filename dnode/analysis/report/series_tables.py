"""The tables of a series as rows of text, header first, for the terminal and the page."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

Row = Mapping[str, Any]
_SCALING = ("scaling", "nodes", "ranks", "seconds", "compute_ms", "waiting_ms", "rounds", "bytes")
_TRAFFIC = {
    "sensor_bytes_per_step": "sensors' bytes a step",
    "bytes_per_step": "nodes' bytes a step",
}


def sweep_table(summary: Row) -> list[list[str]]:
    """A column shows only where it has something to say. Older sweeps lack some."""
    keys = summary["keys"]
    rows = summary["points"]

    def some(name: str) -> bool:
        return any(row.get(name) for row in rows)

    def varies(name: str) -> bool:
        return len({row.get(name) for row in rows}) > 1

    def column(name: str) -> Callable[[Row], str]:
        return lambda row: _cell(row.get(name))

    def sent(name: str) -> Callable[[Row], str]:
        return lambda row: f"{row[name]:,.0f}" if row[name] >= 100 else f"{row[name]:.3g}"

    # Both show if either varies, lest a saving on one pass for a saving on the whole.
    costs_differ = any(map(varies, _TRAFFIC))
    columns: list[tuple[str, Callable[[Row], str], bool]] = [
        *((key, column(key), True) for key in keys),
        ("RMSE, m (95% interval)", partial(_interval, "rmse"), some("rmse")),
        ("bound, m (95% interval)", partial(_interval, "bound"), True),
        ("lost", column("lost_runs"), any(row.get("lost_runs") is not None for row in rows)),
        ("forecast, m", column("forecast"), some("forecast")),
        ("horizontal RMSE, m", column("rmse_horizontal"), some("rmse_horizontal")),
        ("horizontal bound, m", column("bound_horizontal"), some("bound_horizontal")),
        ("worst node", _worst, some("nodes_differ")),
        ("centralized RMSE, m", column("central_rmse"), some("central_rmse")),
        ("misfit runs", column("misfit_runs"), some("misfit_runs")),
        ("consensus", column("consensus"), varies("consensus") and "consensus.method" not in keys),
        *((title, sent(name), costs_differ and some(name)) for name, title in _TRAFFIC.items()),
        ("bits from sensors", column("sensor_bits"), some("downlink_bits")),
        ("bits to sensors", column("downlink_bits"), some("downlink_bits")),
    ]
    shown = {title: cell for title, cell, wanted in columns if wanted}
    return [list(shown), *([cell(row) for cell in shown.values()] for row in rows)]


def claims_table(summary: Row) -> list[list[str]]:
    rows = [[c["claim"], "yes" if c["holds"] else "NO", c["measured"]] for c in summary["claims"]]
    return [["The paper's claim (our test)", "Holds", "Measured"], *rows]


def scaling_table(summary: Row) -> list[list[str]]:
    names = [*_SCALING, "memory_mb", "root_memory_mb"]
    rows = [
        [*(_cell(point[name]) for name in names), "*" * point["oversubscribed"]]
        for point in summary["points"]
    ]
    return [[*names, ""], *rows]


def scaling_notes(summary: Row) -> list[str]:
    model = summary["projection"]
    return [
        "compute, waiting and bytes are for one node and one step of one run.",
        f"* More ranks than the {summary['cores']} cores here: waiting is mostly for a core.",
        f"Projection, not a measurement: {model['nodes']:,} nodes need {model['rounds']} rounds "
        f"and {1e3 * model['seconds_per_step']:.3g} ms a step, at {model['latency']:g} s a "
        f"round and {model['bandwidth']:g} bytes/s.",
    ]


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _interval(name: str, row: Row) -> str:
    low = row[f"{name}_low"]
    high = row[f"{name}_high"]
    return _cell(row[name]) + ("" if low is None else f" ({low:.4g} to {high:.4g})")


def _worst(row: Row) -> str:
    if not row["nodes_differ"]:
        return "all alike"
    word, name = ("bound", "worst_bound") if row["worst_rmse"] is None else ("RMSE", "worst_rmse")
    return f"node {row['worst_node']}: {word} {row[name]:.4g} m"
