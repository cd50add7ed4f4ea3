"""What went into a study and what was left out, from its summary. Older summaries say less."""

from collections.abc import Iterator, Sequence
from html import escape

from dnode.analysis.report.style import Json
from dnode.analysis.report.thinning import shortened
from dnode.common.wording import origin_text, scans_text
from dnode.runtime.store.results import SUMMARY

_MOST_NAMES = 40
_LONGEST_TEXT = 4000


def input_facts(summary: Json) -> str:
    rows = [*_of_readings(summary), *_of_network(summary)]
    cells = "".join(
        f"<dt>{escape(label)}</dt><dd>{escape(shortened(text, _LONGEST_TEXT))}</dd>"
        for label, text in rows
    )
    return f'<dl class="card facts" id="inputs">{cells}</dl>' if rows else ""


def _of_readings(summary: Json) -> Iterator[tuple[str, str]]:
    recording = summary.get("recording", {})
    steps = summary["steps"]
    if readings := summary.get("readings"):
        counts = {**readings, "not selected": recording.get("unselected_rows")}
        texts = (
            f"{n:,} {key.replace('_', ' ')}" for key, n in counts.items() if n or key == "used"
        )
        yield "Readings", ", ".join(texts)
    scans = summary.get("scans")
    if scans and scans["count"]:
        yield "Scans", scans_text(scans)
    if empty := recording.get("steps_without_reading"):
        yield "Steps with no reading", f"{empty:,} of {steps:,}"
    if recording.get("available_steps", 0) > steps:
        yield (
            "Cut short",
            f"steps = {steps}, and the recording has {recording['available_steps']:,}",
        )
    if silent := recording.get("silent_sensors"):
        yield "Sensors that never read", _listed(silent)
    of_sensors = summary.get("sensors", {}).get("ignored_columns")
    ignored = {"sensors": of_sensors, **recording.get("ignored_columns", {})}
    if named := [f"{table}: {_listed(columns)}" for table, columns in ignored.items() if columns]:
        yield "Ignored columns", "; ".join(named)


def _of_network(summary: Json) -> Iterator[tuple[str, str]]:
    if "origin" in summary:
        yield "Origin", origin_text(summary["origin"])
    if kinds := summary.get("sensors", {}).get("kinds"):
        yield "Sensors", _listed([f"{n:,} {kind or 'of [sensors]'}" for kind, n in kinds.items()])
    chosen = summary.get("chosen_network")
    if chosen and summary["nodes"] > 1:
        by_node = enumerate(chosen["sensors"])
        nodes = [f"node {node} has {_listed(sensors)}" for node, sensors in by_node if sensors]
        yield "Nodes, chosen by place", _listed(nodes, "; ")
        links = [f"{one}-{other}" for one, other in chosen["links"]]
        yield "Links", _listed(links)


def _listed(names: Sequence[str], separator: str = ", ") -> str:
    text = separator.join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        text += f" and {len(names) - _MOST_NAMES:,} more in {SUMMARY}"
    return text
