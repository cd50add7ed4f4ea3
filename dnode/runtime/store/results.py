"""The names in a results folder, and opening one. Nothing here runs a scenario or a user's code."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dnode.common.arrays import Floats
from dnode.common.atomic import replacing
from dnode.common.findings import Finding, add_findings
from dnode.errors import InputError
from dnode.version import __version__

if TYPE_CHECKING:
    import xarray

FORMAT = 1
SUMMARY = "summary.json"
SCENARIO = "scenario.toml"
STEPS = "steps.csv"
ARRAYS = "results.nc"
REPORT = "report.html"
TRACK = "track.geojson"
UNFINISHED = "unfinished"


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        newer = summary["format"] > FORMAT
    except (FileNotFoundError, NotADirectoryError):
        if (folder / UNFINISHED).is_dir():
            raise InputError(f"{folder} is unfinished. Finish it with --resume.") from None
        raise InputError(
            f"{folder} has no {SUMMARY}. Name a folder that dnode run wrote."
        ) from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"cannot read {folder / SUMMARY} ({error}). Run the study again."
        ) from None
    if newer:
        raise InputError(f"{folder} has results of format {summary['format']}. Upgrade dnode.")
    return summary


def reused_summary(folder: Path) -> dict[str, Any]:
    """The summary of a finished study that is read in place of being run again."""
    summary = read_summary(folder)
    warnings = []
    version = summary["versions"]["dnode"]
    if version != __version__:
        warnings.append(
            Finding(
                "results-of-other-release",
                f"these results were computed by dnode {version}, and have only been read. The "
                "page Upgrading lists what has been corrected since; --force computes them anew.",
                version=version,
            )
        )
    add_findings(summary, warnings)  # even none, as the stored summary may lack `findings`
    return summary


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    with replacing(folder / SUMMARY) as draft:
        draft.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def open_results(folder: str | os.PathLike[str]) -> "xarray.Dataset":
    """Open a results folder as a dataset that reads its arrays when they are used.

    Its attributes hold `rmse` and `bound`, and the texts of summary.json and scenario.toml as
    `summary` and `scenario`.
    """
    import xarray

    folder = Path(folder)
    summary = read_summary(folder)
    _require_one_study(folder, summary)
    try:
        scenario = (folder / SCENARIO).read_text(encoding="utf-8")
        stored = xarray.open_dataset(folder / ARRAYS, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read the results in {folder} ({error}). Run the study again."
        ) from None
    dataset = _with_labels_as_text(stored)
    figures = {name: summary[name] for name in ("rmse", "bound") if summary[name] is not None}
    dataset.attrs.update(figures, summary=json.dumps(summary), scenario=scenario)
    return dataset


def _require_one_study(folder: Path, summary: Mapping[str, Any]) -> None:
    if "command" in summary:
        raise InputError(
            f"{folder} holds what dnode {summary['command']} wrote: {', '.join(summary['files'])}. "
            "Name a folder that dnode run wrote."
        )
    if "studies" in summary:
        raise InputError(
            f"{folder} holds a series of studies. Name one, such as "
            f"{folder / summary['studies'][0]}."
        )


def _with_labels_as_text(stored: "xarray.Dataset") -> "xarray.Dataset":
    """xarray reads labels as Python objects. Closing the new dataset closes the stored one."""
    labels = [name for name in stored.indexes if stored[name].dtype == object]
    dataset = stored.assign_coords({name: stored[name].to_numpy().astype(str) for name in labels})
    dataset.set_close(stored.close)
    return dataset


def scored_steps(summary: Mapping[str, Any]) -> int:
    """How many steps of a run the headline figures cover."""
    return int(summary.get("steps_with_truth", summary["steps"]))


def squared_error(estimate: Floats, truth: Floats, axes: int) -> Floats:
    """Of the position, which is the first `axes` states. The arrays' last axis is the state."""
    squared: Floats = ((estimate[..., :axes] - truth[..., :axes]) ** 2).sum(axis=-1)
    return squared
