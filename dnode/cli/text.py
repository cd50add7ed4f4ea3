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
_SHOWN_ROUNDS = 25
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
    more = f" and {len(names) - _SHOWN_NAMES} more" * (len(names) > _SHOWN_NAMES)
    return ", ".join(map(repr, names[:_SHOWN_NAMES])) + more


def _accuracy(summary: Summary) -> Iterator[tuple[str, str]]:
    yield "RMSE", _metres(summary["rmse"])
    for figure in headline_figures(summary):
        value = f"{summary[figure.name]:.4g}" + f" {figure.unit}" * (figure.unit != "1")
        yield figure.label, ", ".join(filter(None, (value, figure.note)))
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
    if 0 < (read := summary["with_readings"])["steps"] < (steps := scored_steps(summary)):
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


def origin(summary: Summary) -> Iterator[tuple[str, str]]:
    if "origin" in summary:
        yield "Origin", origin_text(summary["origin"])


def _inputs(summary: Summary) -> Iterator[tuple[str, str]]:
    yield from origin(summary)
    if prior := summary.get("chosen_prior"):
        lists = (f"{key} = [{', '.join(f'{n:.9g}' for n in own)}]" for key, own in prior.items())
        yield "Chosen prior", ", ".join(lists)
    sensors = summary["sensors"]
    recording = summary.get("recording", {})
    if kinds := sensors.get("kinds"):
        yield "Sensors", ", ".join(f"{n} {kind or 'of [sensors]'}" for kind, n in kinds.items())
    if (scans := summary.get("scans")) and scans["count"]:
        yield "Scans", scans_text(scans)
    if chosen := summary.get("chosen_network"):
        nodes = (f"{node}: {_names(own)}" for node, own in enumerate(chosen["sensors"][:9]) if own)
        yield "Nodes, by place", "; ".join(nodes) + "; ..." * (summary["nodes"] > 9)
        links = " ".join(f"{one}-{other}" for one, other in chosen["links"][:36])
        if links:
            yield "Links", links + " ..." * (len(chosen["links"]) > 36)
    if readings := summary.get("readings"):
        counts = {**readings, "not selected": recording.get("unselected_rows")}
        yield (
            "Readings",
            ", ".join(f"{n:,} {key.replace('_', ' ')}" for key, n in counts.items() if n),
        )
    if empty := recording.get("steps_without_reading"):
        yield "Steps with no reading", f"{empty:,}"
    if recording.get("available_steps", 0) > summary["steps"]:
        yield (
            "Cut short by steps",
            f"{summary['steps']:,} of {recording['available_steps']:,} steps",
        )
    if silent := recording.get("silent_sensors"):
        yield "Sensors that never read", _names(silent)
    ignored = {"sensors": sensors.get("ignored_columns"), **recording.get("ignored_columns", {})}
    if named := [f"{table}: {_names(own)}" for table, own in ignored.items() if own]:
        yield "Ignored columns", "; ".join(named)
    if sensors.get("downlink_bits"):
        yield (
            "Sensor bits",
            f"{sensors['bits']:,} from the sensors, {sensors['downlink_bits']:,} to them",
        )


def study(summary: Summary, out: Path) -> Iterator[str]:
    consensus = summary["consensus"]
    rows = [*_accuracy(summary), *_inputs(summary)]
    if (rule := summary["fusion"]["method"]) != "cf-dpf":
        share = f", with exact values at {summary['fusion']['exact_share']:.1%} of the steps"
        rows.append(("Fusion", rule + share * (rule == "adaptive")))
    if summary["nodes"] > 1:
        error = f"error at most {consensus['max_error']:.1e}"
        sent = counted(consensus["messages"], "message"), counted(consensus["bytes"], "byte")
        rows += [("Consensus", f"{_method(consensus)}, {error}"), ("Traffic", ", ".join(sent))]
    repairs = [
        f"{name.replace('_', ' ')} {n:,}" for name, n in summary["regularisation"].items() if n
    ]
    note = " (numerical safeguards; a few are normal)"
    rows.append(("Regularisation", ", ".join(repairs) + note if repairs else "none"))
    yield _heading(summary)
    yield from table(rows)
    yield f"Saved in {out}. For a page of plots: dnode report {shlex.quote(str(out))}"


def validation(summary: Summary, by_round: Mapping[int, float], passed: bool) -> Iterator[str]:
    consensus = summary["consensus"]
    rounds = list(by_round)
    shown = rounds[:: -(len(rounds) // _SHOWN_ROUNDS + 1)][::-1]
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
