"""From saved parts to the finished files, in memory that grows with neither runs nor steps."""

from contextlib import closing
from typing import Any

import numpy as np

from dnode.inputs.scenario.load import to_toml
from dnode.method.bounds.unconditional import Unconditional
from dnode.runtime.checks.check import LikelyCause
from dnode.runtime.planning.study import Study
from dnode.runtime.store.folder import Folder
from dnode.runtime.store.results import ARRAYS, SCENARIO, STEPS, TRACK
from dnode.runtime.store.steps import write_steps
from dnode.runtime.store.track import write_track
from dnode.runtime.study.description import labelled_axes, network_arrays, numbered_axes
from dnode.runtime.study.smoothing import smooth
from dnode.runtime.study.summary import summarise
from dnode.runtime.study.totals import Totals


def write_tables(
    study: Study, folder: Folder, centralized: bool, likely_cause: LikelyCause
) -> dict[str, Any]:
    """Write all but the summary to the folder's work area, and return the summary."""
    from dnode.runtime.store.netcdf import ArrayFile

    if study.scenario.filter.smooth:
        smooth(folder.saved, study.steps, study.problem.axes)
    totals = Totals(study)
    unconditional = None
    if centralized and study.recording is None:
        unconditional = Unconditional(study.problem, study.steps, study.sensors.states_read)
    axes = (numbered_axes(study), labelled_axes(study))
    names = set[str]()
    with closing(ArrayFile(folder.work / ARRAYS, *axes, network_arrays(study))) as arrays:
        if study.world.origin:
            arrays.set_origin(study.world.origin)
        for runs, steps, part in folder.saved.parts():
            arrays.add(runs, steps, part)
            totals.add(part, steps)
            names.update(part)
            if unconditional:
                unconditional.add(part, steps)
        summary = summarise(study, totals, likely_cause)
        if unconditional:
            bound = unconditional.bound()
            arrays.put("unconditional_bound", bound)
            summary["unconditional_bound"] = float(np.sqrt(np.mean(bound**2)))
    write_steps(folder.work / STEPS, folder.saved, names, study)
    if study.world.origin:
        write_track(folder.work / TRACK, folder.saved, study)
    (folder.work / SCENARIO).write_text(to_toml(study.scenario), encoding="utf-8")
    return summary
