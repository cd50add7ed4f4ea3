"""A small study without its files, which take most of its time."""

import dnode
from dnode.runtime.planning.study import Study
from dnode.runtime.study.merge import Observer
from dnode.runtime.study.summary import summarise
from dnode.runtime.study.totals import Totals
from dnode.runtime.transport.local import LocalTransport


def tracked(overrides=None, source="paper"):
    """The merged records and the summary, which names no likely cause."""
    transport = LocalTransport()
    study = Study(dnode.load_scenario(source, overrides), transport)
    runs = range(1, study.scenario.runs + 1)
    steps = slice(0, study.steps)
    (outcomes,) = transport.run([study.tasks(runs, steps)], study.scenario.network.timeout)
    observer = Observer(study, runs, steps, {}, centralized=False)
    arrays = observer.merge([outcome.result.records for outcome in outcomes])
    totals = Totals(study)
    totals.add(arrays, steps)
    return arrays, summarise(study, totals, lambda *_: None)


def summary_of(overrides=None, source="paper"):
    return tracked(overrides, source)[1]


def text_of(summary, code):
    (text,) = (finding["text"] for finding in summary["findings"] if finding["code"] == code)
    return text
