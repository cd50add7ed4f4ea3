"""Putting the page together."""

import json
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import xarray
from plotly.offline import get_plotlyjs, get_plotlyjs_version

from dnode.atomic import replacing
from dnode.errors import InputError, RunError
from dnode.report import facts
from dnode.report.accuracy import error_panel, nees_panel
from dnode.report.clock import Clock
from dnode.report.curves import measure
from dnode.report.map import map_parts
from dnode.report.markup import Panel
from dnode.report.network import consensus_panels, traffic_panels
from dnode.results import REPORT, open_results
from dnode.wording import counted


def write_report(folder: Path) -> Path:
    """Write one offline HTML page into a results folder, and return its path."""
    with open_results(folder) as results:
        try:
            parts = _parts(results)
        except (KeyError, OSError) as error:
            raise InputError(
                f"the results in {folder} are incomplete or damaged ({error}). Run the study again."
            ) from error
    page = Template(_asset("page.html")).substitute(
        parts,
        title=escape(folder.resolve().name),
        style=_asset("page.css"),
        script=_asset("page.js"),
        plotly=get_plotlyjs(),
        plotly_version=get_plotlyjs_version(),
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
    recorded, clock = "readings" in summary, Clock(results["time"].values)
    curves = measure(results, clock)
    sizes = [counted(results.sizes[name], name) for name in ("node", "sensor", "run", "step")]
    accuracy = [
        error_panel(results, clock, curves, recorded),
        nees_panel(clock, curves, results.sizes["run"], recorded),
    ]
    tolerance = summary["consensus"]["tolerance"]
    return map_parts(results, clock, recorded) | {
        "subtitle": " · ".join(["Recording" if recorded else "Simulation", *sizes]),
        "headline": facts.headline(summary),
        "warnings": facts.warnings(summary),
        "accuracy": _joined(accuracy),
        "consensus": _joined(consensus_panels(results, clock, curves, tolerance)),
        "traffic": _joined(traffic_panels(clock, curves)),
        "regularisation": facts.regularisation(summary),
        "scenario": facts.scenario(results.attrs["scenario"]),
        "versions": facts.versions(summary),
    }


def _joined(panels: Iterable[Panel]) -> str:
    return "\n".join(panel.html() for panel in panels)


def _asset(name: str) -> str:
    return files("dnode.report").joinpath(name).read_text(encoding="utf-8")
