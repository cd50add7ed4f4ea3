"""Plain counts of what went wrong."""

from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import Arrays
from dnode.common.findings import Finding
from dnode.common.wording import counted
from dnode.method.node.message import REPAIRS
from dnode.runtime.checks.check import Check, Need, Review
from dnode.runtime.planning.plan import Plan

_PARTIAL_UPDATE = REPAIRS.index("partial_update")
_SATURATED_SHARE = 0.1  # of the values


class Contradiction(Check):
    """Steps at which some node raised the alarm of method/filters/lost_track.py."""

    code = "readings-contradict-filter"

    def __init__(self, plan: Plan) -> None:
        self._live = plan.live
        self._steps = 0
        self._first_step = 0  # of the alarm, from 1
        self.count = 0

    def add(self, run: Arrays, steps: slice) -> None:
        contradicted = np.asarray(run["contradicted"].any(axis=1))
        if not self.count:
            self._first_step = steps.start + int(contradicted.argmax()) + 1
        self._steps += len(contradicted)
        self.count += int(contradicted.sum())

    def findings(self, review: Review) -> Iterator[Finding]:
        if not self.count:
            return
        if self._live:
            yield Finding(
                self.code,
                f"readings kept contradicting the filter at step {self._first_step}, and it "
                "searches anew. The bound means little wherever the state is `contradicted`. If "
                "that goes on, check the readings' units, the sensors' places and the noise.",
                count=1,
                steps=self._first_step,
            )
        else:
            yield Finding(
                self.code,
                f"readings kept contradicting the filter at {self.count} of {self._steps} steps, "
                "and it searched anew. The bound means little there: see the column "
                "`contradicted` of steps.csv.",
                count=self.count,
                steps=self._steps,
            )


class PartialUpdates(Check):
    """Updates that a particle filter could not bring to the full likelihood."""

    def __init__(self, plan: Plan) -> None:
        self._count = 0

    def add(self, run: Arrays, steps: slice) -> None:
        self._count += int(run["repairs"][..., _PARTIAL_UPDATE].sum())

    def findings(self, review: Review) -> Iterator[Finding]:
        if self._count:
            yield Finding(
                "partial-updates",
                f"{counted(self._count, 'update')} had readings too far off to apply in full.",
                count=self._count,
            )


class LostTrack(Check):
    """Runs that ended far from the truth, as study/totals.py counts them."""

    needs = (Need.TRUTH, Need.ALL_STEPS)

    def findings(self, review: Review) -> Iterator[Finding]:
        lost = review.summary["lost_runs"]
        runs = review.summary["runs"]
        if lost:
            yield Finding(
                "track-lost",
                f"the track was lost in {lost} of {counted(runs, 'run')}: over the last "
                "third the error was above five times the bound. Those runs count in the RMSE.",
                count=lost,
                runs=runs,
            )


class Saturation(Check):
    """Simulated readings outside the quantizer's range. Real ones are checked as they come in."""

    needs = (Need.ALL_NODES,)

    def __init__(self, plan: Plan) -> None:
        self._simulated = plan.is_simulated
        self._values = 0
        self._outside = 0

    def add(self, run: Arrays, steps: slice) -> None:
        self._values += int(run["values"].sum())
        self._outside += int(run["outside"].sum())

    def findings(self, review: Review) -> Iterator[Finding]:
        if self._simulated and self._outside > _SATURATED_SHARE * self._values:
            share = self._outside / self._values
            yield Finding(
                "quantizer-saturated",
                f"{share:.0%} of the readings fell outside quantizer.range. Check its limits and "
                "units.",
                share=share,
            )
