"""dnode fit, and its summary as the terminal shows it."""

import json
import shlex
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from dnode.calibration.fit.cautions import DISTRUSTED
from dnode.calibration.fit.command import fit_scenario
from dnode.calibration.fit.held_out import PROBABILITY
from dnode.cli.arguments import out_folder, overrides, show
from dnode.cli.terminal import is_watched
from dnode.cli.text import Summary, origin, table
from dnode.common.findings import findings_of
from dnode.common.wording import counted
from dnode.inputs.scenario.load import load_scenario
from dnode.runtime.store.results import SCENARIO

_SHOWN_SENSORS = 20


def execute(args: Namespace) -> int:
    out = out_folder(args, "fit")
    scenario = load_scenario(args.scenario, overrides(args))
    summary = fit_scenario(scenario, out, force=args.force, progress=is_watched())
    del summary["scenario"]
    show(args, summary, lambda: _lines(summary, out))
    return 0


def _lines(summary: Summary, out: Path) -> Iterator[str]:
    yield _heading(summary)
    for label, place in origin(summary):
        yield f"{label}: {place}"
    yield from _keys(summary)
    yield ""
    yield from _sensors(summary)
    yield ""
    if score := summary["held_out"]:
        yield from _score(score, summary["has_truth"])
        yield ""
    yield f"Wrote {', '.join(summary['files'])} in {out}"
    if not any(finding.code in DISTRUSTED for finding in findings_of(summary)):
        yield f"Next: dnode run {shlex.quote(str(out / SCENARIO))}"


def _heading(summary: Summary) -> str:
    readings = counted(summary["readings"], "reading")
    steps = counted(summary["steps"], "step")
    heading = f"Fitted to {readings} in {steps}"
    return heading if summary["has_truth"] else f"{heading}, without a truth"


def _keys(summary: Summary) -> Iterator[str]:
    keys = {f"target.{key}": value for key, value in summary["target"].items()}
    keys |= {f"fusion.{key}": value for key, value in summary["fusion"].items()}
    for kind in summary["kinds"]:
        keys |= kind["keys"]
    errors = summary["standard_errors"]
    rows = [(key, json.dumps(value) + _plus_minus(errors.get(key))) for key, value in keys.items()]
    yield from _indented_table(rows)


def _sensors(summary: Summary) -> Iterator[str]:
    sensors = [sensor for kind in summary["kinds"] for sensor in kind["sensors"]]
    rows = [("sensor", "readings", "sigma", "bias", "scale")]
    for sensor in sensors[:_SHOWN_SENSORS]:
        errors = sensor["standard_errors"]
        sigma = _by_output(sensor["sigma"]) + _plus_minus(errors.get("sigma"))
        bias = _by_output(sensor["bias"]) + _plus_minus(errors.get("bias"))
        scale = f"{sensor['scale']:.4g}" + _plus_minus(errors.get("scale"))
        rows.append((sensor["sensor"], sensor["readings"], sigma, bias, scale))
    yield from _indented_table(rows)
    if len(sensors) > _SHOWN_SENSORS:
        yield f"  and {len(sensors) - _SHOWN_SENSORS:,} more"


def _score(score: Summary, has_truth: bool) -> Iterator[str]:
    low, high = score["range"]
    error = f"{score['error']:.3g} m, which is {score['ratio']:.2f} times the forecast"
    rows = [
        ("Forecast error", f"{score['forecast']:.3g} m"),
        ("Error" if has_truth else "Estimated error", error),
        ("Range", f"{low:.3g} to {high:.3g} m, for {PROBABILITY:.0%} of such blocks"),
        ("NIS", f"{score['nis']:.2f}"),
    ]
    yield f"Each of {len(score['blocks'])} blocks, tracked with a fit of the others"
    yield from _indented_table(rows)
    if has_truth:
        yield "  Another day's error is often larger."
    else:
        yield "  Another day's error is often larger, and only a truth can confirm this one."


def _indented_table(rows: Sequence[Sequence[object]]) -> Iterator[str]:
    return table([("", *row) for row in rows])


def _by_output(values: list[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def _plus_minus(error: float | list[float] | None) -> str:
    """A standard error, or one for each output. Nothing for a value that was not fitted."""
    errors = error if isinstance(error, list) else [error or 0.0]
    if not any(errors):
        return ""
    return " +- " + ", ".join(f"{of_output:.2g}" for of_output in errors)
