"""The parts of the page that are text: headline figures, warnings, counts and the scenario."""

from collections.abc import Iterator
from html import escape
from typing import NamedTuple

from dnode.analysis.report.markup import notes, table
from dnode.analysis.report.nodes import Worst
from dnode.analysis.report.style import Json
from dnode.analysis.report.thinning import (
    MOST_SCENARIO_CHARACTERS,
    MOST_WARNING_CHARACTERS,
    shortened,
)
from dnode.common.wording import counted
from dnode.runtime.store.results import SCENARIO, SUMMARY, scored_steps
from dnode.runtime.variables import consistency_figures, headline_figures

_MOST_WARNINGS = 25
_BESIDE_RMSE = {
    "central_rmse": "centralized",
    "median_error": "median",
    "p95_error": "95th percentile",
}
_BESIDE_BOUND = {"central_bound": "centralized", "unconditional_bound": "unconditional"}
_REPAIRS = {
    "local_projection": "A node's factor had negative information, which was set to zero.",
    "fused_projection": "The fused factor or FIM was not positive semidefinite, and was made so.",
    "partial_update": "Readings were too far from the particles to apply in full.",
    "widening": "A particle cloud was spread out to search for the target.",
}


class Tile(NamedTuple):
    label: str
    value: str
    detail: str


def headline(summary: Json, worst: Worst | None) -> str:
    tiles = [*_accuracy(summary, worst), *_costs(summary)]
    cells = "".join(
        f'<div class="card"><dt>{escape(label)}</dt><dd class="value">{escape(value)}</dd>'
        f"<dd>{escape(detail)}</dd></div>"
        for label, value, detail in tiles
    )
    return f'<dl class="tiles" id="headline">{cells}</dl>'


def _accuracy(summary: Json, worst: Worst | None) -> Iterator[Tile]:
    rmse = summary["rmse"]
    steps = scored_steps(summary)
    has_gaps = "all_steps" in summary  # in the truth
    covered = f"the {steps:,} steps that have a truth" if has_gaps else "all runs and steps"

    if rmse is not None:
        yield Tile("RMSE", _metres(rmse), _where_and_beside(summary, _BESIDE_RMSE))
    for figure in headline_figures(summary):
        value = _in_unit(summary[figure.name], figure.unit)
        if figure.name != "bound":
            yield Tile(figure.label, value, figure.note)
            continue
        yield Tile(figure.label, value, _where_and_beside(summary, _BESIDE_BOUND))
        if rmse is not None:
            yield Tile("RMSE / bound", f"{rmse / summary['bound']:.2f}", f"over {covered}")
    for name, check, meaning in consistency_figures(summary):
        yield Tile(name, _in_unit(check, "1"), f"{meaning}; 1 is honest")
    if worst:
        detail = f"{worst.figure} of node {worst.node}; the best node has {_metres(worst.best)}"
        yield Tile("Worst node", _metres(worst.value), detail)
    if "bound_horizontal" in summary:
        yield _pair("horizontal", summary, suffix="_horizontal")
    if "smoothed" in summary:
        yield _pair("smoothed", summary["smoothed"], remark="; from all readings, later ones too")
    read = summary.get("with_readings")
    if read and 0 < read["steps"] < steps:
        yield _pair("with readings", read, remark=f"; {read['steps']:,g} of {steps:,} steps")
    if has_gaps:
        detail = f"over all {summary['steps']:,}; the other figures cover {covered}"
        yield Tile("Bound, all steps", _metres(summary["all_steps"]["bound"]), detail)
    if rmse is not None:
        lost = f"{summary['lost_runs']:,} of {summary['runs']:,}"
        yield Tile("Lost runs", lost, "they count in every figure")


def _where_and_beside(summary: Json, labels: dict[str, str]) -> str:
    """What a figure covers, and those of the `labels` that the summary has to compare it with."""
    in_space = "bound_horizontal" in summary
    where = "over x, y and z, at node 0" if in_space else "of position, at node 0"
    others = [
        f"{label} {_metres(summary[name])}"
        for name, label in labels.items()
        if summary.get(name) is not None
    ]
    return f"{where}; {', '.join(others)}" if others else where


def _pair(label: str, figures: Json, *, suffix: str = "", remark: str = "") -> Tile:
    """An RMSE over its bound, or without a truth the bound alone."""
    error = figures[f"rmse{suffix}"]
    bound = _metres(figures[f"bound{suffix}"])
    if error is None:
        return Tile(f"Bound, {label}", bound, f"at node 0{remark}")
    return Tile(f"RMSE, {label}", _metres(error), f"bound {bound}{remark}")


def _costs(summary: Json) -> Iterator[Tile]:
    consensus = summary["consensus"]
    steps = summary["runs"] * summary["steps"]
    if consensus["messages"]:
        rounds = counted(consensus["rounds_per_step"], "round")
        messages = f"per step, in {consensus['messages'] / steps:,.0f} messages"
        yield Tile("Consensus", rounds, f"per step, {consensus['method']}")
        yield Tile("Traffic", _bytes(consensus["bytes"] / steps), messages)
        fusion = summary.get("fusion", {})
        if fusion.get("method") == "adaptive" and "exact_share" in fusion:
            yield Tile("Exact values", f"{fusion['exact_share']:.1%}", "of the steps needed them")
    if down := summary.get("sensors", {}).get("downlink_bits"):
        up = summary["sensors"]["bits"]
        detail = f"per step: {up / steps:,.1f} from the sensors, {down / steps:,.1f} to them"
        yield Tile("Sensor bits", f"{(up + down) / steps:,.0f}", detail)


def warnings(texts: list[str]) -> str:
    if not texts:
        return ""
    return f'<aside id="warnings"><h3>Warnings</h3>{warning_list(texts)}</aside>'


def warning_list(texts: list[str]) -> str:
    if not texts:
        return ""
    longest = MOST_WARNING_CHARACTERS // min(len(texts), _MOST_WARNINGS)
    shown = [shortened(text, longest) for text in texts[:_MOST_WARNINGS]]
    items = "".join(f"<li>{escape(text)}</li>" for text in shown)
    cut = notes([f"Shortened here: {SUMMARY} has them all."]) if shown != texts else ""
    return f"<ul>{items}</ul>{cut}"


def regularisation(summary: Json) -> str:
    """A card of the safeguards that acted, if any did."""
    updates = summary["runs"] * summary["steps"] * summary["nodes"]
    rows = [
        (name.replace("_", " "), f"{n:,}", f"{100 * n / updates:.3g}%", _REPAIRS.get(name, ""))
        for name, n in summary["regularisation"].items()
        if n
    ]
    if not rows:
        return ""
    caption = (
        f"How often a safeguard acted, in {counted(updates, 'update')} of all nodes and runs. "
        "A large share means that the safeguard, and not only the model, shapes the results."
    )
    counts = table(("Kind", "Count", "Share", "Meaning"), rows)
    return (
        f'<figure class="card" id="regularisation">{counts}'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def scenario(text: str) -> str:
    shown = shortened(text, MOST_SCENARIO_CHARACTERS)
    cut = notes([f"The middle is left out: {SCENARIO} has it all."]) if shown != text else ""
    # Browsers drop a line break that directly follows the tag, so it must not be the text's own.
    return f'<pre id="scenario">\n{escape(shown)}</pre>{cut}'


def versions(summary: Json) -> str:
    return escape(", ".join(f"{name} {number}" for name, number in summary["versions"].items()))


def _metres(value: float) -> str:
    return _in_unit(value, "m")


def _in_unit(value: float, unit: str) -> str:
    number = f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"
    return number if unit == "1" else f"{number}\N{NO-BREAK SPACE}{unit}"


def _bytes(count: float) -> str:
    for unit, size in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:.0f} B"
