"""A folder of studies, with a summary of its own that is written last.

A series that replaces another works in the subfolder `unfinished`, and the old one stays whole
until the new one is.
"""

import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from dnode.analysis.experiments.points import Point
from dnode.calibration import likely_cause
from dnode.common.atomic import replacing
from dnode.common.findings import UNCLASSIFIED, Finding, findings_of, summary_entries
from dnode.errors import InputError
from dnode.runtime.planning.study import Study
from dnode.runtime.store.folder import Folder, locked, own_summary, refuse_to_overwrite
from dnode.runtime.store.results import (
    FORMAT,
    REPORT,
    SUMMARY,
    UNFINISHED,
    read_summary,
    reused_summary,
    write_summary,
)
from dnode.runtime.study.options import Options
from dnode.runtime.study.runner import run_study
from dnode.runtime.transport.base import Transport

_PLAN = "replacing.json"  # in `unfinished`: the new studies, and what they replace
_MOST_NAMED = 4


@contextmanager
def series(
    out: Path, names: Sequence[str], files: Sequence[str], options: Options
) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Hold `out`, and yield the folder for the studies `names` and for `files`, and a summary.

    The summary is saved at the end.
    """
    with locked(out):
        _publish(out)  # in case the last job was stopped while it did so
        work = _begin(out, list(names), files, options)
        summary: dict[str, Any] = {"format": FORMAT, "studies": list(names), "files": list(files)}
        yield work, summary
        studies = {name: reused_summary(work / name) for name in names}
        summary |= summary_entries(_warnings(studies))
        write_summary(work, summary)
        _publish(out)


@contextmanager
def run_series(
    points: Sequence[Point], transport: Transport, out: Path, files: Sequence[str], options: Options
) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Run every point, then let the caller add its tables."""
    studies = [Study(point.scenario, transport) for point in points]
    with series(out, [point.name for point in points], files, options) as (work, summary):
        for number, (point, study) in enumerate(zip(points, studies, strict=True), 1):
            labelled = replace(options, label=f"study {number} of {len(points)}")
            run_study(study, transport, work / point.name, labelled, likely_cause)
        yield work, summary


def _begin(out: Path, names: list[str], files: Sequence[str], options: Options) -> Path:
    """Refuse, or return the folder to work in."""
    stored = own_summary(out)
    staged = out / UNFINISHED
    plan = _plan(out)
    if "fingerprint" in stored:
        raise InputError(f"{out} holds the results of a single study. Choose another --out.")
    if not (plan or "studies" in stored or any((out / name).exists() for name in names)):
        refuse_to_overwrite([out / name for name in (SUMMARY, *files)])
        return out
    if not (options.force or options.resume):
        raise InputError(
            f"{out} holds results{' and an unfinished replacement' * bool(plan)}. Choose another "
            "--out, continue them with --resume, or replace them with --force."
        )
    if options.resume and (plan or stored).get("studies", names) != names:
        raise InputError(
            f"{out} holds a different{' unfinished' * bool(plan)} series. Repeat its command with "
            "--resume, choose another --out, or replace it with --force."
        )
    if "files" in stored:
        refuse_to_overwrite([out / name for name in files if name not in stored["files"]])
    if options.resume:
        return staged if plan else out

    for name in names:
        Folder(out / name).refuse_if_foreign()
    if not plan:
        refuse_to_overwrite(list(staged.glob("[!.]*")))
    # The plan stays throughout, or a stop here would let --resume pass the old results as new.
    staged.mkdir(exist_ok=True)
    old_files = [*stored["files"], REPORT] if "files" in stored else []
    old = {
        "old_studies": stored.get("studies", plan.get("old_studies", [])),
        "old_files": old_files,
    }
    with replacing(staged / _PLAN) as draft:
        draft.write_text(json.dumps({"studies": names, **old}), encoding="utf-8")
    for path in staged.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
    return staged


def _plan(out: Path) -> dict[str, list[str]]:
    path = out / UNFINISHED / _PLAN
    try:
        plan: dict[str, list[str]] = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except ValueError:
        raise InputError(f"{path} is damaged. Remove {path.parent}, and use --force.") from None
    return plan


def _publish(out: Path) -> None:
    """Put a complete replacement in place. After a stop at any point it can be called again.

    Meanwhile `out` has no summary, and all that is old goes before anything new comes.
    """
    staged = out / UNFINISHED
    plan = _plan(out)
    if not (plan and (staged / SUMMARY).exists()):
        return
    new = read_summary(staged)
    waiting = [name for name in new["studies"] if (staged / name / SUMMARY).exists()]
    tables = [name for name in new["files"] if (staged / name).exists()]
    old_studies = {*plan["old_studies"]} - {*new["studies"]} | {*waiting}
    old_files = {*plan["old_files"]} - {*new["files"]} | {*tables}
    (out / SUMMARY).unlink(missing_ok=True)
    for path in list(out.iterdir()):
        if path.name in old_files:
            path.unlink()
        elif path.name in old_studies:
            Folder(path).discard()
    for name in waiting:
        Folder(out / name).take(staged / name)
    for name in (*tables, SUMMARY):
        (staged / name).replace(out / name)
    (staged / _PLAN).unlink()
    shutil.rmtree(staged)


def _warnings(studies: Mapping[str, Mapping[str, Any]]) -> Iterator[Finding]:
    """Each once, with the studies that it is about. Its text names them unless it is about all.

    Equal texts count as one, since an earlier release stored the same warning without its code.
    """
    about: dict[str, dict[str, Finding]] = {}
    for name, summary in studies.items():
        for finding in findings_of(summary):
            about.setdefault(finding.text, {}).setdefault(name, finding)

    def listed(names: list[str]) -> str:
        more = len(names) - _MOST_NAMED
        return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)

    for text, by_study in about.items():
        names = list(by_study)
        first_coded = min(by_study.values(), key=lambda each: each.code == UNCLASSIFIED)
        if len(names) < len(studies):
            text = f"{listed(names)}: {text}"
        yield first_coded.reworded(text, studies=names)
