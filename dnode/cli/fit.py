"""dnode fit."""

import json
import shlex
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from dnode.calibration.fit.command import fit_scenario
from dnode.calibration.fit.findings import DISTRUSTED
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
    readings, steps = (counted(summary[f"{noun}s"], noun) for noun in ("reading", "step"))
    yield f"Fitted to {readings} in {steps}" + ", without a truth" * (not summary["has_truth"])
    yield from map(": ".join, origin(summary))
    keys = {f"target.{key}": value for key, value in summary["target"].items()}
    keys |= {f"fusion.{key}": value for key, value in summary["fusion"].items()}
    for kind in summary["kinds"]:
        keys |= kind["keys"]
    errors = summary["standard_errors"]
    yield from table(
        [("", key, json.dumps(value) + _within(errors.get(key))) for key, value in keys.items()]
    )
    sensors = [sensor for kind in summary["kinds"] for sensor in kind["sensors"]]
    rows = [
        (
            "",
            each["sensor"],
            each["readings"],
            *(
                _each(each[name]) + _within(each["standard_errors"].get(name))
                for name in ("sigma", "bias")
            ),
            f"{each['scale']:.4g}" + _within(each["standard_errors"].get("scale")),
        )
        for each in sensors[:_SHOWN_SENSORS]
    ]
    yield ""
    yield from table([("", "sensor", "readings", "sigma", "bias", "scale"), *rows])
    if len(sensors) > _SHOWN_SENSORS:
        yield f"  and {len(sensors) - _SHOWN_SENSORS:,} more"
    yield ""
    if score := summary["held_out"]:
        yield from _score(score, summary["has_truth"])
        yield ""
    yield f"Wrote {', '.join(summary['files'])} in {out}"
    if not any(finding.code in DISTRUSTED for finding in findings_of(summary)):
        yield f"Next: dnode run {shlex.quote(str(out / SCENARIO))}"


def _score(score: Summary, has_truth: bool) -> Iterator[str]:
    low, high = score["range"]
    error = "Error" if has_truth else "Estimated error"
    yield f"Each of {len(score['blocks'])} blocks, tracked with a fit of the others"
    yield from table(
        [
            ("", "Forecast error", f"{score['forecast']:.3g} m"),
            (
                "",
                error,
                f"{score['error']:.3g} m, which is {score['ratio']:.2f} times the forecast",
            ),
            ("", "Range", f"{low:.3g} to {high:.3g} m, for {PROBABILITY:.0%} of such blocks"),
            ("", "NIS", f"{score['nis']:.2f}"),
        ]
    )
    yield (
        "  Another day's error is often larger"
        + ", and only a truth can confirm this one" * (not has_truth)
        + "."
    )


def _each(values: list[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def _within(errors: float | list[float] | None) -> str:
    """A standard error, unless the value was not fitted."""
    each = errors if isinstance(errors, list) else [errors or 0.0]
    return " +- " + ", ".join(f"{error:.2g}" for error in each) if any(each) else ""
