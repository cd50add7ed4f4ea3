"""The page of a sweep, of the paper's figure, or of a scaling experiment."""

import base64
import os
from collections.abc import Callable
from html import escape
from pathlib import Path
from urllib.parse import quote

from dnode.analysis.report import facts, series_tables
from dnode.analysis.report.markup import notes, table
from dnode.analysis.report.style import Json
from dnode.errors import InputError
from dnode.runtime.store.results import REPORT, UNFINISHED, read_summary

MOST_PAGES = 24  # each holds 5 MB of plotly.js
_NO_MORE_PAGES = (
    f"The first {MOST_PAGES} studies got a page. For another, run dnode report on its folder."
)
_OLD_RESULTS = (
    "These are the old results: a series that was to replace them is unfinished. Repeat its "
    "command with --resume in place of --force."
)
_PLOTS = {
    "sweep.png": "RMSE and bound",
    "bytes.png": "Error against bytes",
    "figure1.png": "The paper's Figure 1",
    "scale.png": "Scaling",
}


def series_parts(folder: Path, summary: Json, write_page: Callable[[Path], Path]) -> dict[str, str]:
    """`write_page` writes a study's own page, for this one to link to."""
    remarks = []
    if "keys" in summary:
        kind = f"Sweep over {', '.join(summary['keys'])}"
        rows = series_tables.sweep_table(summary)
        remarks.append("RMSE and bound are node 0's, as a root mean square over runs and steps.")
    elif "claims" in summary:
        kind = "The paper's claims"
        rows = series_tables.claims_table(summary)
    else:
        kind = "Scaling"
        rows = series_tables.scaling_table(summary)
        remarks += series_tables.scaling_notes(summary)
    names = summary["studies"]
    studies = "".join(
        _study(folder, name, write_page if number < MOST_PAGES else None)
        for number, name in enumerate(names)
    )
    if len(names) > MOST_PAGES:
        studies += notes([_NO_MORE_PAGES])
    is_replaced = (folder / UNFINISHED).is_dir()
    noun = "study" if len(names) == 1 else "studies"
    return {
        "subtitle": escape(f"{kind} · {len(names):,} {noun}"),
        "warnings": facts.warnings([_OLD_RESULTS] if is_replaced else []),
        "table": table(rows[0], rows[1:]) + notes(remarks),
        "plots": "".join(_plot(folder / name) for name in _PLOTS if name in summary["files"]),
        "studies": studies,
    }


def _plot(path: Path) -> str:
    title = escape(_PLOTS[path.name])
    body = f'<p class="missing">{path.name} is no longer in the folder.</p>'
    if path.is_file():
        picture = base64.b64encode(path.read_bytes()).decode()
        body = f'<img alt="{title}" src="data:image/png;base64,{picture}">'
    return f'<figure class="card wide"><h3>{title}</h3>{body}</figure>'


def _study(folder: Path, name: str, write_page: Callable[[Path], Path] | None) -> str:
    path = folder / name
    heading = escape(name)
    try:
        if path.name != name or name == os.pardir:
            raise InputError(f"{name} is not a folder of this series.")
        texts = read_summary(path)["warnings"]
        if write_page:
            write_page(path)
    except InputError as error:
        return f'<h3>{heading}</h3><p class="missing">{escape(str(error))}</p>'
    if (path / REPORT).is_file():
        heading = f'<a href="{quote(name)}/{REPORT}">{heading}</a>'
    return f"<h3>{heading}</h3>{facts.warning_list(texts)}"
