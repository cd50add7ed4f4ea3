"""A study that writes no files, for tests of the method. Saving takes longer than a small study."""

import numpy as np
import xarray

import dnode
from dnode.runtime.planning.study import Study
from dnode.runtime.study.merge import Observer
from dnode.runtime.study.summary import summarise
from dnode.runtime.study.totals import Totals
from dnode.runtime.transport.local import LocalTransport
from dnode.runtime.variables import VARIABLES


def tracked(overrides=None, source="paper", reference=False):
    """As `study` in support.py, but nothing is smoothed and no cause of trouble is looked for."""
    scenario = dnode.load_scenario(source, overrides)
    transport = LocalTransport()
    study = Study(scenario, transport)
    runs = range(1, scenario.runs + 1)
    steps = slice(0, study.steps)

    (outcomes,) = transport.run([study.tasks(runs, steps)], scenario.network.timeout)
    observer = Observer(study, runs, steps, {}, reference)
    arrays = observer.merge([outcome.result.records for outcome in outcomes])

    totals = Totals(study)
    totals.add(arrays, steps)
    summary = summarise(study, totals, lambda *_: None)
    return _dataset(arrays, len(study.sensors)), summary


def _dataset(arrays, sensors):
    # Each slot goes to its sensor's column. A spare last column takes the empty slots.
    runs, steps, _, outputs = arrays["lower"].shape
    lower = np.full((runs, steps, sensors + 1, outputs), np.nan)
    np.put_along_axis(lower, arrays["woken"][..., None], arrays["lower"], axis=2)
    active = np.zeros((runs, steps, sensors + 1), dtype=bool)
    np.put_along_axis(active, arrays["woken"], True, axis=2)
    arrays = arrays | {"reading_lower": lower[:, :, :-1], "active": active[:, :, :-1]}
    declared = arrays.keys() & VARIABLES.keys()
    return xarray.Dataset(
        {name: (VARIABLES[name].dimensions.split(), arrays[name]) for name in declared}
    )
