"""The parts of the page that are text: headline figures, warnings, counts and the scenario."""

from html import escape

from dnode.report.markup import notes, table
from dnode.report.style import Json
from dnode.report.thinning import MOST_SCENARIO_CHARACTERS, MOST_WARNING_CHARACTERS, shortened
from dnode.results import SCENARIO, SUMMARY
from dnode.wording import counted

_MOST_WARNINGS = 25
_REPAIRS = {
    "local_projection": "A node's factor had negative information, which was set to zero.",
    "fused_projection": "The fused factor or FIM was not positive semidefinite, and was made so.",
    "partial_update": "Readings were too far from the particles to apply in full.",
    "widening": "A particle cloud was spread out to search for the target.",
}


def headline(summary: Json) -> str:
    consensus, rmse = summary["consensus"], summary["rmse"]
    steps = summary["runs"] * summary["steps"]

    def beside(**labels: str) -> str:
        known = [name for name in labels if summary.get(name) is not None]
        return ", ".join(f"{labels[name]} {_metres(summary[name])}" for name in known)

    errors = beside(central_rmse="centralized", median_error="median", p95_error="95th percentile")
    bounds = beside(central_bound="centralized", unconditional_bound="unconditional")
    tiles = [("Bound", _metres(summary["bound"]), bounds or "of position, at node 0")]
    if rmse is None:
        tiles.insert(0, ("RMSE", "unknown", "no step has a true position"))
    else:
        tiles.insert(0, ("RMSE", _metres(rmse), errors or "of position, at node 0"))
        lost = f"{summary['lost_runs']:,} of {summary['runs']:,}"
        tiles.append(("RMSE / bound", f"{rmse / summary['bound']:.2f}", "over all runs and steps"))
        tiles.append(("Lost runs", lost, "they count in every figure"))
    if summary["nodes"] > 1:
        rounds = counted(consensus["rounds_per_step"], "round")
        messages = f"per step, in {consensus['messages'] / steps:,.0f} messages"
        tiles.append(("Consensus", rounds, f"per step, {consensus['method']}"))
        tiles.append(("Traffic", _bytes(consensus["bytes"] / steps), messages))
    cells = "".join(
        f'<div class="card"><dt>{escape(label)}</dt><dd class="value">{escape(value)}</dd>'
        f"<dd>{escape(detail)}</dd></div>"
        for label, value, detail in tiles
    )
    remarks = []
    if readings := summary.get("readings"):
        remarks.append(
            f"Readings: {readings['used']:,} used, {readings['left_out']:,} left out, "
            f"{readings['empty']:,} empty."
        )
    return f'<dl class="tiles">{cells}</dl>{notes(remarks)}'


def warnings(summary: Json) -> str:
    texts = summary["warnings"]
    if not texts:
        return ""
    longest = MOST_WARNING_CHARACTERS // min(len(texts), _MOST_WARNINGS)
    shown = [shortened(text, longest) for text in texts[:_MOST_WARNINGS]]
    items = "".join(f"<li>{escape(text)}</li>" for text in shown)
    cut = notes([f"Shortened here: {SUMMARY} has them all."] * (shown != texts))
    return f'<aside id="warnings"><h3>Warnings</h3><ul>{items}</ul>{cut}</aside>'


def regularisation(summary: Json) -> str:
    updates = summary["runs"] * summary["steps"] * summary["nodes"]
    rows = [
        (name.replace("_", " "), f"{n:,}", f"{100 * n / updates:.3g}%", _REPAIRS.get(name, ""))
        for name, n in summary["regularisation"].items()
    ]
    caption = (
        f"How often a safeguard acted, in {counted(updates, 'update')} of all nodes and runs. "
        "A large share means that the safeguard, and not only the model, shapes the results."
    )
    return f"{table(('Kind', 'Count', 'Share', 'Meaning'), rows)}<figcaption>{caption}</figcaption>"


def scenario(text: str) -> str:
    shown = shortened(text, MOST_SCENARIO_CHARACTERS)
    cut = notes([f"The middle is left out: {SCENARIO} has it all."] * (shown != text))
    # Browsers drop a line break that directly follows the tag, so it must not be the text's own.
    return f'<pre id="scenario">\n{escape(shown)}</pre>{cut}'


def versions(summary: Json) -> str:
    return escape(", ".join(f"{name} {number}" for name, number in summary["versions"].items()))


def _metres(value: float) -> str:
    number = f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"
    return f"{number}\N{NO-BREAK SPACE}m"


def _bytes(count: float) -> str:
    for unit, size in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:.0f} B"
