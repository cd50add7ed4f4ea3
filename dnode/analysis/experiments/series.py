"""A folder of studies, with a summary of its own that is written last.

A series that replaces another works in the subfolder `unfinished`, and the old one stays whole
until the new one is. A job may be stopped at any moment, so the files themselves say how far it is:

1. A plan is saved in `unfinished`. It names the new studies, and the old studies and files.
2. The new series is computed there. Its summary shows that it is complete.
3. The old summary is removed, and then all else that is old. The new files are moved up, the
   summary last. So the folder never shows old and new results together.
4. The plan is removed.

The next job finishes step 3 before anything else, and with --resume it takes up step 2.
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
    has_studies = "studies" in stored or any((out / name).exists() for name in names)
    if not (plan or has_studies):
        refuse_to_overwrite([out / name for name in (SUMMARY, *files)])
        return out
    _refuse_unless_asked(out, names, stored, plan, options)
    if "files" in stored:
        refuse_to_overwrite([out / name for name in files if name not in stored["files"]])
    if options.resume:
        return staged if plan else out

    for name in names:
        Folder(out / name).refuse_if_foreign()
    if not plan:
        refuse_to_overwrite(list(staged.glob("[!.]*")))
    _stage(staged, names, stored, plan)
    return staged


def _refuse_unless_asked(
    out: Path,
    names: list[str],
    stored: Mapping[str, Any],
    plan: Mapping[str, list[str]],
    options: Options,
) -> None:
    """Earlier results are touched only with --force, or with --resume of the same series."""
    if not (options.force or options.resume):
        held = "results and an unfinished replacement" if plan else "results"
        raise InputError(
            f"{out} holds {held}. Choose another --out, continue them with --resume, or replace "
            "them with --force."
        )
    if options.resume and (plan or stored).get("studies", names) != names:
        held = "unfinished series" if plan else "series"
        raise InputError(
            f"{out} holds a different {held}. Repeat its command with --resume, choose another "
            "--out, or replace it with --force."
        )


def _stage(
    staged: Path, names: list[str], stored: Mapping[str, Any], earlier_plan: Mapping[str, list[str]]
) -> None:
    """Save the plan, and remove the studies of an earlier replacement.

    Some plan is there throughout, or a stop here would let --resume pass the old results as new.
    """
    staged.mkdir(exist_ok=True)
    plan = {
        "studies": names,
        "old_studies": stored.get("studies", earlier_plan.get("old_studies", [])),
        "old_files": [*stored["files"], REPORT] if "files" in stored else [],
    }
    with replacing(staged / _PLAN) as draft:
        draft.write_text(json.dumps(plan), encoding="utf-8")
    for path in staged.iterdir():
        if path.is_dir():
            shutil.rmtree(path)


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

    What has the name of a new study or file is old only while that one still waits to be moved.
    """
    staged = out / UNFINISHED
    plan = _plan(out)
    if not (plan and (staged / SUMMARY).exists()):
        return
    new = read_summary(staged)
    waiting_studies = [name for name in new["studies"] if (staged / name / SUMMARY).exists()]
    waiting_files = [name for name in new["files"] if (staged / name).exists()]
    old_studies = (set(plan["old_studies"]) - set(new["studies"])) | set(waiting_studies)
    old_files = (set(plan["old_files"]) - set(new["files"])) | set(waiting_files)
    (out / SUMMARY).unlink(missing_ok=True)
    for path in list(out.iterdir()):
        if path.name in old_files:
            path.unlink()
        elif path.name in old_studies:
            Folder(path).discard()
    for name in waiting_studies:
        Folder(out / name).take(staged / name)
    for name in (*waiting_files, SUMMARY):
        (staged / name).replace(out / name)
    (staged / _PLAN).unlink()
    shutil.rmtree(staged)


def _warnings(studies: Mapping[str, Mapping[str, Any]]) -> Iterator[Finding]:
    """Each once, with the studies that it is about. Its text names them unless it is about all.

    Equal texts count as one, since an earlier release stored the same warning without its code.
    """
    by_text: dict[str, dict[str, Finding]] = {}
    for name, summary in studies.items():
        for finding in findings_of(summary):
            by_text.setdefault(finding.text, {}).setdefault(name, finding)

    for text, by_study in by_text.items():
        names = list(by_study)
        findings = list(by_study.values())
        coded = [finding for finding in findings if finding.code != UNCLASSIFIED]
        first = coded[0] if coded else findings[0]
        if len(names) < len(studies):
            text = f"{_listed(names)}: {text}"
        yield first.reworded(text, studies=names)


def _listed(names: list[str]) -> str:
    text = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        text += f" and {len(names) - _MOST_NAMED} more"
    return text
