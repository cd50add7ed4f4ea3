"""Putting the page together."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import xarray
from plotly.offline import get_plotlyjs, get_plotlyjs_version

from dnode.analysis.report import facts
from dnode.analysis.report.accuracy import bound_caveat, error_panel, figure_panels, nees_panels
from dnode.analysis.report.clock import Clock
from dnode.analysis.report.curves import measure
from dnode.analysis.report.height import space_panels
from dnode.analysis.report.inputs import input_facts
from dnode.analysis.report.map import map_parts
from dnode.analysis.report.markup import Panel, section
from dnode.analysis.report.network import consensus_panels, traffic_panels
from dnode.analysis.report.nodes import worst_node
from dnode.analysis.report.series import series_parts
from dnode.common.atomic import replacing
from dnode.common.wording import counted
from dnode.errors import InputError, RunError
from dnode.runtime.store.results import REPORT, open_results, read_summary


def write_report(folder: Path) -> Path:
    """Write one offline HTML page into the folder of a study or a series, and return its path."""
    summary = read_summary(folder)
    if "studies" not in summary:
        return _write_study(folder)
    with _naming_damage(folder):
        parts = series_parts(folder, summary, _write_study)
    return _write(folder, "series.html", parts)


def _write_study(folder: Path) -> Path:
    with open_results(folder) as results, _naming_damage(folder):
        parts = _parts(results)
    scripts = {"script": _asset("page.js"), "plotly": get_plotlyjs()}
    return _write(folder, "page.html", parts | scripts | {"plotly_version": get_plotlyjs_version()})


@contextmanager
def _naming_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except (KeyError, OSError) as error:
        raise InputError(
            f"the results in {folder} are incomplete or damaged ({error}). Run the study again."
        ) from error


def _write(folder: Path, template: str, parts: dict[str, str]) -> Path:
    content = Template(_asset(template)).substitute(parts)
    page = Template(_asset("frame.html")).substitute(
        parts, title=escape(folder.resolve().name), style=_asset("page.css"), content=content
    )
    path = folder / REPORT
    try:
        with replacing(path) as draft:
            # A path that is not valid UTF-8 reaches here with surrogates in it.
            draft.write_bytes(page.encode("utf-8", "replace"))
    except OSError as error:
        raise RunError(
            f"cannot write {path} ({error.strerror}). Check the folder's permissions and space."
        ) from error
    return path


def _parts(results: xarray.Dataset) -> dict[str, str]:
    summary = json.loads(results.attrs["summary"])
    recorded = "readings" in summary
    clock = Clock(results["time"].values)
    worst = worst_node(results)
    curves = measure(results, clock, worst)
    sizes = [counted(results.sizes[name], name) for name in ("node", "sensor", "run", "step")]
    accuracy = [
        error_panel(results, clock, curves, recorded),
        *space_panels(results, clock, curves),
        *nees_panels(results, clock, curves, recorded),
        *figure_panels(results, clock, curves),
    ]
    tolerance = summary["consensus"]["tolerance"]
    kind = "Recording" if recorded else "Simulation"
    if results.sizes["axis"] == 3:
        kind += " in 3-D"
    rule = summary.get("fusion", {"method": "cf-dpf"})["method"]  # once the only one
    return map_parts(results, clock, bound_caveat(results, recorded)) | {
        "subtitle": escape(" · ".join([kind, *sizes, f"fusion rule: {rule}"])),
        "headline": facts.headline(summary, worst),
        "inputs": input_facts(summary),
        "warnings": facts.warnings(summary["warnings"]),
        "accuracy": _grid("Accuracy", accuracy),
        "consensus": _grid("Consensus", consensus_panels(results, clock, curves, tolerance)),
        "traffic": _grid("Traffic", traffic_panels(clock, curves), "row"),
        "regularisation": section("Regularisation", facts.regularisation(summary)),
        "scenario": facts.scenario(results.attrs["scenario"]),
        "versions": facts.versions(summary),
    }


def _grid(title: str, panels: Iterable[Panel], layout: str = "grid") -> str:
    cards = "\n".join(panel.html() for panel in panels)
    if not cards:
        return ""
    return section(title, f'<div class="{layout}">{cards}</div>')


def _asset(name: str) -> str:
    return files("dnode.analysis.report").joinpath(name).read_text(encoding="utf-8")
