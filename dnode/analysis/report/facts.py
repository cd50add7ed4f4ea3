"""The parts of the page that are text: headline figures, warnings, counts and the scenario."""

from collections.abc import Iterator
from html import escape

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

Tile = tuple[str, str, str]  # label, value and detail
_MOST_WARNINGS = 25
_REPAIRS = {
    "local_projection": "A node's factor had negative information, which was set to zero.",
    "fused_projection": "The fused factor or FIM was not positive semidefinite, and was made so.",
    "partial_update": "Readings were too far from the particles to apply in full.",
    "widening": "A particle cloud was spread out to search for the target.",
}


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
    in_space = "bound_horizontal" in summary
    where = "over x, y and z, at node 0" if in_space else "of position, at node 0"

    steps = scored_steps(summary)
    partly = "all_steps" in summary
    covered = f"the {steps:,} steps that have a truth" if partly else "all runs and steps"

    def beside(figures: Json, **labels: str) -> str:
        known = [name for name in labels if figures.get(name) is not None]
        return ", ".join(f"{labels[name]} {_metres(figures[name])}" for name in known)

    def pair(label: str, figures: Json, suffix: str = "", more: str = "") -> Tile:
        error = figures[f"rmse{suffix}"]
        bound = _metres(figures[f"bound{suffix}"])
        if error is None:
            return f"Bound, {label}", bound, f"at node 0{more}"
        return f"RMSE, {label}", _metres(error), f"bound {bound}{more}"

    if rmse is not None:
        others = beside(
            summary, central_rmse="centralized", median_error="median", p95_error="95th percentile"
        )
        yield "RMSE", _metres(rmse), "; ".join(filter(None, (where, others)))
    others = beside(summary, central_bound="centralized", unconditional_bound="unconditional")
    details = {"bound": "; ".join(filter(None, (where, others)))}
    for figure in headline_figures(summary):
        value = _in_unit(summary[figure.name], figure.unit)
        yield figure.label, value, details.get(figure.name, figure.note)
        if figure.name == "bound" and rmse is not None:
            yield "RMSE / bound", f"{rmse / summary['bound']:.2f}", f"over {covered}"
    for name, check, meaning in consistency_figures(summary):
        yield name, _in_unit(check, "1"), f"{meaning}; 1 is honest"
    if worst:
        detail = f"{worst.figure} of node {worst.node}; the best node has {_metres(worst.best)}"
        yield "Worst node", _metres(worst.value), detail
    if in_space:
        yield pair("horizontal", summary, "_horizontal")
    if "smoothed" in summary:
        yield pair("smoothed", summary["smoothed"], more="; from all readings, later ones too")
    if (read := summary.get("with_readings")) and 0 < read["steps"] < steps:
        yield pair("with readings", read, more=f"; {read['steps']:,g} of {steps:,} steps")
    if partly:
        detail = f"over all {summary['steps']:,}; the other figures cover {covered}"
        yield "Bound, all steps", _metres(summary["all_steps"]["bound"]), detail
    if rmse is not None:
        lost = f"{summary['lost_runs']:,} of {summary['runs']:,}"
        yield "Lost runs", lost, "they count in every figure"


def _costs(summary: Json) -> Iterator[Tile]:
    consensus = summary["consensus"]
    steps = summary["runs"] * summary["steps"]
    if consensus["messages"]:
        rounds = counted(consensus["rounds_per_step"], "round")
        messages = f"per step, in {consensus['messages'] / steps:,.0f} messages"
        yield "Consensus", rounds, f"per step, {consensus['method']}"
        yield "Traffic", _bytes(consensus["bytes"] / steps), messages
        fusion = summary.get("fusion", {})
        if fusion.get("method") == "adaptive" and "exact_share" in fusion:
            yield "Exact values", f"{fusion['exact_share']:.1%}", "of the steps needed them"
    if down := summary.get("sensors", {}).get("downlink_bits"):
        up = summary["sensors"]["bits"]
        detail = f"per step: {up / steps:,.1f} from the sensors, {down / steps:,.1f} to them"
        yield "Sensor bits", f"{(up + down) / steps:,.0f}", detail


def warnings(summary: Json) -> str:
    items = warning_list(summary["warnings"])
    return items and f'<aside id="warnings"><h3>Warnings</h3>{items}</aside>'


def warning_list(texts: list[str]) -> str:
    if not texts:
        return ""
    longest = MOST_WARNING_CHARACTERS // min(len(texts), _MOST_WARNINGS)
    shown = [shortened(text, longest) for text in texts[:_MOST_WARNINGS]]
    items = "".join(f"<li>{escape(text)}</li>" for text in shown)
    cut = notes([f"Shortened here: {SUMMARY} has them all."] * (shown != texts))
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
    cut = notes([f"The middle is left out: {SCENARIO} has it all."] * (shown != text))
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
