"""The tables of a series as rows of text, header first, for the terminal and the page."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

Row = Mapping[str, Any]
_SCALING = ("scaling", "nodes", "ranks", "seconds", "compute_ms", "waiting_ms", "rounds", "bytes")
_TRAFFIC = {
    "sensor_bytes_per_step": "sensors' bytes a step",
    "bytes_per_step": "nodes' bytes a step",
}


class _Column(NamedTuple):
    title: str
    cell: Callable[[Row], str]
    is_shown: bool


def sweep_table(summary: Row) -> list[list[str]]:
    """A column shows only where it has something to say. Older sweeps lack some."""
    keys = summary["keys"]
    rows = summary["points"]

    def has(name: str) -> bool:
        return any(row.get(name) for row in rows)

    def varies(name: str) -> bool:
        return len({row.get(name) for row in rows}) > 1

    def plain(name: str) -> Callable[[Row], str]:
        return lambda row: _cell(row.get(name))

    def sent(name: str) -> Callable[[Row], str]:
        return lambda row: f"{row[name]:,.0f}" if row[name] >= 100 else f"{row[name]:.3g}"

    # Both show if either varies, lest a saving on one pass for a saving on the whole.
    costs_differ = any(map(varies, _TRAFFIC))
    counts_lost = any(row.get("lost_runs") is not None for row in rows)
    consensus_follows = varies("consensus") and "consensus.method" not in keys
    columns = [
        *(_Column(key, plain(key), True) for key in keys),
        _Column("RMSE, m (95% interval)", partial(_interval, "rmse"), has("rmse")),
        _Column("bound, m (95% interval)", partial(_interval, "bound"), True),
        _Column("lost", plain("lost_runs"), counts_lost),
        _Column("forecast, m", plain("forecast"), has("forecast")),
        _Column("horizontal RMSE, m", plain("rmse_horizontal"), has("rmse_horizontal")),
        _Column("horizontal bound, m", plain("bound_horizontal"), has("bound_horizontal")),
        _Column("worst node", _worst, has("nodes_differ")),
        _Column("centralized RMSE, m", plain("central_rmse"), has("central_rmse")),
        _Column("misfit runs", plain("misfit_runs"), has("misfit_runs")),
        _Column("consensus", plain("consensus"), consensus_follows),
        *(
            _Column(title, sent(name), costs_differ and has(name))
            for name, title in _TRAFFIC.items()
        ),
        _Column("bits from sensors", plain("sensor_bits"), has("downlink_bits")),
        _Column("bits to sensors", plain("downlink_bits"), has("downlink_bits")),
    ]
    shown = {column.title: column.cell for column in columns if column.is_shown}
    return [list(shown), *([cell(row) for cell in shown.values()] for row in rows)]


def claims_table(summary: Row) -> list[list[str]]:
    rows = [
        [claim["claim"], "yes" if claim["holds"] else "NO", claim["measured"]]
        for claim in summary["claims"]
    ]
    return [["The paper's claim (our test)", "Holds", "Measured"], *rows]


def scaling_table(summary: Row) -> list[list[str]]:
    names = [*_SCALING, "memory_mb", "root_memory_mb"]
    rows = [
        [*(_cell(point[name]) for name in names), "*" if point["oversubscribed"] else ""]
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
    if row["worst_rmse"] is None:
        return f"node {row['worst_node']}: bound {row['worst_bound']:.4g} m"
    return f"node {row['worst_node']}: RMSE {row['worst_rmse']:.4g} m"
