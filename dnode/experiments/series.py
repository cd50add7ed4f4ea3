"""A folder of studies, with a summary of its own that is written last."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dnode.errors import InputError
from dnode.experiments.points import Point
from dnode.results import ARRAYS, FORMAT, SUMMARY, read_summary, write_summary
from dnode.study.folder import locked
from dnode.study.options import Options
from dnode.study.runner import run_study
from dnode.study.setup import Study
from dnode.transport.base import Transport


@contextmanager
def series(out: Path, names: Sequence[str], options: Options) -> Iterator[dict[str, Any]]:
    """Hold the folder while its studies run. The yielded summary is saved at the end."""
    with locked(out):
        if (out / ARRAYS).exists():
            raise InputError(f"{out} holds the results of a single study. Choose another --out.")
        finished = (out / SUMMARY).exists()
        if (finished or any((out / name).exists() for name in names)) and not (
            options.force or options.resume
        ):
            raise InputError(
                f"{out} holds results. Choose another --out, continue them with --resume, or "
                "replace them with --force."
            )
        if finished and options.resume and read_summary(out).get("studies") != list(names):
            raise InputError(f"{out} holds a different series. Choose another --out.")
        summary: dict[str, Any] = {"format": FORMAT, "studies": list(names)}
        yield summary
        warnings = (text for name in names for text in read_summary(out / name)["warnings"])
        summary["warnings"] = list(dict.fromkeys(warnings))
        write_summary(out, summary)


@contextmanager
def run_series(
    points: Sequence[Point], transport: Transport, out: Path, options: Options
) -> Iterator[dict[str, Any]]:
    """Run every point, then let the caller add its tables."""
    studies = [Study(point.scenario, transport) for point in points]
    with series(out, [point.name for point in points], options) as summary:
        for point, study in zip(points, studies, strict=True):
            run_study(study, transport, out / point.name, options)
        yield summary
