"""Summaries as people read them."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dnode.analysis.report import series_tables
from dnode.common.wording import counted, origin_text, scans_text
from dnode.runtime.store.results import scored_steps
from dnode.runtime.variables import consistency_figures, headline_figures

Summary = Mapping[str, Any]
Row = tuple[str, str]  # a label and its text
_SHOWN_ROUNDS = 25
_SHOWN_NODES = 9
_SHOWN_LINKS = 36
_SHOWN_NAMES = 6
_ALIKE = 0.002  # nodes whose figures differ by less are not told apart


def table(rows: Sequence[Sequence[object]]) -> Iterator[str]:
    cells = [
        [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def _metres(value: float | None) -> str:
    return "unknown (no truth)" if value is None else f"{value:.4g} m"


def _heading(summary: Summary) -> str:
    sizes = ", ".join(counted(summary[f"{noun}s"], noun) for noun in ("node", "run", "step"))
    job = summary["job"]
    where = counted(job["ranks"], "MPI rank") if job["transport"] == "mpi" else "one process"
    return f"{sizes}: {summary['seconds']:.1f} s on {where}"


def _method(consensus: Summary) -> str:
    return f"{consensus['method']}, {counted(consensus['rounds_per_step'], 'round')} a step"


def _pair(figures: Summary, rmse: str = "rmse", bound: str = "bound") -> str:
    return f"RMSE {_metres(figures[rmse])}, bound {_metres(figures[bound])}"


def _names(names: Sequence[str]) -> str:
    text = ", ".join(map(repr, names[:_SHOWN_NAMES]))
    if len(names) > _SHOWN_NAMES:
        text += f" and {len(names) - _SHOWN_NAMES} more"
    return text


def _accuracy(summary: Summary) -> Iterator[Row]:
    yield "RMSE", _metres(summary["rmse"])
    for figure in headline_figures(summary):
        text = f"{summary[figure.name]:.4g}"
        if figure.unit != "1":
            text += f" {figure.unit}"
        if figure.note:
            text += f", {figure.note}"
        yield figure.label, text
    if checks := consistency_figures(summary):
        figures = ", ".join(f"{name} {value:.3g}" for name, value, _ in checks)
        yield "Consistency", f"{figures} (1 is honest, and more is overconfident)"
    if summary.get("log_likelihood") is not None and "recording" in summary:
        yield "Log-likelihood", f"{summary['log_likelihood']:.1f} (higher is a better model)"
    if "bound_horizontal" in summary:
        yield "Horizontal", _pair(summary, "rmse_horizontal", "bound_horizontal")
    if smoothed := summary.get("smoothed"):
        yield "Smoothed", _pair(smoothed)
        if "bound_horizontal" in smoothed:
            yield "Smoothed, horizontal", _pair(smoothed, "rmse_horizontal", "bound_horizontal")
    worst = summary["worst_node"]
    if any(
        worst[name] and abs(worst[name] / summary[name] - 1) > _ALIKE for name in ("rmse", "bound")
    ):
        yield "Worst node", f"node {worst['node']}: {_pair(worst)} (the figures above are node 0's)"
    steps = scored_steps(summary)
    read = summary["with_readings"]
    if 0 < read["steps"] < steps:
        yield "With readings", f"{read['steps']:g} of {steps} steps: {_pair(read)}"
    if "central_bound" in summary:
        central = _pair(summary, "central_rmse", "central_bound")
        yield "Centralized", f"{central} ({summary['central_gap']:.1%} apart on average)"
    if "unconditional_bound" in summary:
        yield "Unconditional bound", _metres(summary["unconditional_bound"])
    if "median_error" in summary:
        median = _metres(summary["median_error"])
        high = _metres(summary["p95_error"])
        yield "Error", f"median {median}, 95th percentile {high}"
    if summary["lost_runs"] is not None:
        yield "Lost runs", str(summary["lost_runs"])
    if "all_steps" in summary:
        covered = f"the figures above cover the {steps} that have a truth"
        yield (
            f"All {summary['steps']} steps",
            f"bound {_metres(summary['all_steps']['bound'])}; {covered}",
        )


def origin(summary: Summary) -> Iterator[Row]:
    if "origin" in summary:
        yield "Origin", origin_text(summary["origin"])


def _inputs(summary: Summary) -> Iterator[Row]:
    yield from origin(summary)
    if prior := summary.get("chosen_prior"):
        yield "Chosen prior", ", ".join(f"{key} = {_list(values)}" for key, values in prior.items())
    sensors = summary["sensors"]
    if kinds := sensors.get("kinds"):
        yield "Sensors", ", ".join(f"{n} {kind or 'of [sensors]'}" for kind, n in kinds.items())
    scans = summary.get("scans")
    if scans and scans["count"]:
        yield "Scans", scans_text(scans)
    if network := summary.get("chosen_network"):
        yield from _chosen_network(network, summary["nodes"])
    yield from _recording(summary)
    if sensors.get("downlink_bits"):
        bits = f"{sensors['bits']:,} from the sensors, {sensors['downlink_bits']:,} to them"
        yield "Sensor bits", bits


def _list(numbers: Sequence[float]) -> str:
    return "[" + ", ".join(f"{number:.9g}" for number in numbers) + "]"


def _chosen_network(network: Summary, nodes: int) -> Iterator[Row]:
    shown = enumerate(network["sensors"][:_SHOWN_NODES])
    text = "; ".join(f"{node}: {_names(sensors)}" for node, sensors in shown if sensors)
    if nodes > _SHOWN_NODES:
        text += "; ..."
    yield "Nodes, by place", text
    links = [f"{one}-{other}" for one, other in network["links"][:_SHOWN_LINKS]]
    if len(network["links"]) > _SHOWN_LINKS:
        links.append("...")
    if links:
        yield "Links", " ".join(links)


def _recording(summary: Summary) -> Iterator[Row]:
    """What was used of the files, and what was not."""
    recording = summary.get("recording", {})
    if readings := summary.get("readings"):
        counts = {**readings, "not selected": recording.get("unselected_rows")}
        texts = [f"{count:,} {key.replace('_', ' ')}" for key, count in counts.items() if count]
        yield "Readings", ", ".join(texts)
    if empty := recording.get("steps_without_reading"):
        yield "Steps with no reading", f"{empty:,}"
    available = recording.get("available_steps", 0)
    if available > summary["steps"]:
        yield "Cut short by steps", f"{summary['steps']:,} of {available:,} steps"
    if silent := recording.get("silent_sensors"):
        yield "Sensors that never read", _names(silent)
    ignored = {"sensors": summary["sensors"].get("ignored_columns")}
    ignored |= recording.get("ignored_columns", {})
    if named := [f"{file}: {_names(columns)}" for file, columns in ignored.items() if columns]:
        yield "Ignored columns", "; ".join(named)


def _network(summary: Summary) -> Iterator[Row]:
    fusion = summary["fusion"]
    if fusion["method"] == "adaptive":
        yield "Fusion", f"adaptive, with exact values at {fusion['exact_share']:.1%} of the steps"
    elif fusion["method"] != "cf-dpf":
        yield "Fusion", fusion["method"]
    if summary["nodes"] > 1:
        consensus = summary["consensus"]
        yield "Consensus", f"{_method(consensus)}, error at most {consensus['max_error']:.1e}"
        messages = counted(consensus["messages"], "message")
        yield "Traffic", f"{messages}, {counted(consensus['bytes'], 'byte')}"


def _regularisation(counts: Mapping[str, int]) -> str:
    repairs = [f"{name.replace('_', ' ')} {count:,}" for name, count in counts.items() if count]
    if not repairs:
        return "none"
    return ", ".join(repairs) + " (numerical safeguards; a few are normal)"


def study(summary: Summary, out: Path) -> Iterator[str]:
    rows = [*_accuracy(summary), *_inputs(summary), *_network(summary)]
    rows.append(("Regularisation", _regularisation(summary["regularisation"])))
    yield _heading(summary)
    yield from table(rows)
    yield f"Saved in {out}. For a page of plots: dnode report {shlex.quote(str(out))}"


def validation(summary: Summary, by_round: Mapping[int, float], passed: bool) -> Iterator[str]:
    consensus = summary["consensus"]
    rounds = list(by_round)
    stride = len(rounds) // _SHOWN_ROUNDS + 1
    shown = reversed(rounds[::-stride])  # counted from the end, so that the last round is there
    yield _heading(summary)
    yield f"Consensus: {_method(consensus)}"
    yield from table(
        [("round", "worst error at step 1"), *((n, f"{by_round[n]:.2e}") for n in shown)]
    )
    yield (
        f"{'PASS' if passed else 'FAIL'}: over every node and step, the sum is off by at most "
        f"{consensus['max_error']:.2e} (tolerance {consensus['tolerance']:g})."
    )


def _saved(summary: Summary, out: Path) -> Iterator[str]:
    yield f"Saved in {out}: {', '.join(summary['files'])}, and a folder for each study."
    yield f"For a page of them all: dnode report {shlex.quote(str(out))}"


def sweep(summary: Summary, out: Path) -> Iterator[str]:
    yield from table(series_tables.sweep_table(summary))
    yield from _saved(summary, out)


def claims(summary: Summary, out: Path) -> Iterator[str]:
    yield from table(series_tables.claims_table(summary))
    yield from _saved(summary, out)


def scaling(summary: Summary, out: Path) -> Iterator[str]:
    yield from table(series_tables.scaling_table(summary))
    yield from series_tables.scaling_notes(summary)
    yield from _saved(summary, out)
