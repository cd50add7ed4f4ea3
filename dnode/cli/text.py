"""Summaries as people read them."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dnode.wording import counted

Summary = Mapping[str, Any]
_SHOWN_ROUNDS = 25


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


def study(summary: Summary, out: Path) -> Iterator[str]:
    consensus = summary["consensus"]
    rows = [("RMSE", _metres(summary["rmse"])), ("Bound", _metres(summary["bound"]))]
    if "central_bound" in summary:
        central = (
            f"RMSE {_metres(summary['central_rmse'])}, bound {_metres(summary['central_bound'])}"
        )
        rows.append(("Centralized", f"{central} ({summary['central_gap']:.1%} apart on average)"))
    if "unconditional_bound" in summary:
        rows.append(("Unconditional bound", _metres(summary["unconditional_bound"])))
    if "median_error" in summary:
        median, high = _metres(summary["median_error"]), _metres(summary["p95_error"])
        rows.append(("Error", f"median {median}, 95th percentile {high}"))
    if summary["lost_runs"] is not None:
        rows.append(("Lost runs", str(summary["lost_runs"])))
    if readings := summary.get("readings"):
        rows.append(("Readings", f"{readings['used']:,} used, {readings['left_out']:,} left out"))
    rows.append(("Consensus", f"{_method(consensus)}, error at most {consensus['max_error']:.1e}"))
    sent = counted(consensus["messages"], "message"), counted(consensus["bytes"], "byte")
    rows.append(("Traffic", ", ".join(sent)))
    repairs = [
        f"{name.replace('_', ' ')} {n:,}" for name, n in summary["regularisation"].items() if n
    ]
    rows.append(("Regularisation", ", ".join(repairs) or "none"))
    yield _heading(summary)
    yield from table(rows)
    yield f"Saved in {out}. For a page of plots: dnode report {shlex.quote(str(out))}"


def validation(summary: Summary, by_round: Mapping[int, float], passed: bool) -> Iterator[str]:
    consensus, rounds = summary["consensus"], list(by_round)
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


def sweep(summary: Summary, out: Path) -> Iterator[str]:
    def interval(row: Summary, name: str) -> str:
        value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
        if value is None:
            return "-"
        return f"{value:.4g}" + ("" if low is None else f" ({low:.4g} to {high:.4g})")

    keys = summary["keys"]
    rows = [
        [
            *(row[key] for key in keys),
            interval(row, "rmse"),
            interval(row, "bound"),
            row["lost_runs"],
        ]
        for row in summary["points"]
    ]
    yield from table([[*keys, "RMSE, m (95% interval)", "bound, m (95% interval)", "lost"], *rows])
    yield f"Saved in {out}: sweep.csv, sweep.png, and a folder for each study."


def claims(summary: Summary, out: Path) -> Iterator[str]:
    rows = [(c["claim"], "yes" if c["holds"] else "NO", c["measured"]) for c in summary["claims"]]
    yield from table([("The paper's claim (our test)", "Holds", "Measured"), *rows])
    yield f"Saved in {out}: figure1.png, figure1.pdf, and the numbers as CSV."


def scaling(summary: Summary, out: Path) -> Iterator[str]:
    names = ["scaling", "nodes", "ranks", "seconds", "compute_ms", "waiting_ms", "rounds", "bytes"]
    names += ["memory_mb", "root_memory_mb"]
    rows = [
        [*(point[name] for name in names), "*" * point["oversubscribed"]]
        for point in summary["points"]
    ]
    yield from table([[*names, ""], *rows])
    yield "compute, waiting and bytes are for one node and one step of one run."
    yield f"* More ranks than the {summary['cores']} cores here: waiting is mostly for a core."
    model = summary["projection"]
    yield (
        f"Projection, not a measurement: {model['nodes']:,} nodes need {model['rounds']} rounds "
        f"and {1e3 * model['seconds_per_step']:.3g} ms a step, at {model['latency']:g} s a "
        f"round and {model['bandwidth']:g} bytes/s."
    )
    yield f"Saved in {out}: scale.csv, scale.png, and a folder for each study."
