"""What lies behind the trouble that earlier checks have found."""

import math
from collections.abc import Iterator

import numpy as np

from dnode.common.arrays import Arrays
from dnode.common.findings import Finding
from dnode.runtime.checks.check import Check, Need, Review
from dnode.runtime.checks.failures import Contradiction
from dnode.runtime.checks.rule import RuleSuitability, remedy, rule_in_words
from dnode.runtime.planning.plan import Plan


class Cause(Check):
    """It has the readings examined around the step at which they were least likely."""

    needs = (Need.ALL_NODES, Need.ALL_STEPS)

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._least_likely = (math.inf, 0)  # the log-likelihood of a value, and its step

    def add(self, run: Arrays, steps: slice) -> None:
        values = run["values"]
        per_value = np.where(values > 0, run["log_likelihood"] / values.clip(1), np.inf)
        step = int(per_value.argmin())
        self._least_likely = min(self._least_likely, (float(per_value[step]), steps.start + step))

    def findings(self, review: Review) -> Iterator[Finding]:
        plan = self._plan
        cause = self._cause(review) if _is_troubled(plan, review) else None
        if cause:
            text = f"the likely cause: {cause.text}"
            if plan.deployment.warnings or plan.world.warnings:
                text += " A warning about your files may explain this, so act on that first."
            yield cause.reworded(text)

    def _cause(self, review: Review) -> Finding | None:
        plan = self._plan
        in_real_clutter = plan.recording and plan.deployment.problem.traits.ambiguous
        noticed = review.has(Contradiction.code) or _was_surprised(review)
        if in_real_clutter and review.has("track-lost") and not noticed:
            return Finding(
                "likely-cause",
                "the filter followed readings that were not the target's, though they fit its "
                "model: false ones that happened to line up, or those of another target.",
                causes=["false track"],
                sensors=[],
                settings={},
            )
        assert review.likely_cause
        _, step = self._least_likely
        return review.likely_cause(plan.deployment, plan.world, step, review.summary["bound"])


class CauseNotFound(Check):
    """Trouble that nothing explains. It names the usual suspects."""

    needs = Cause.needs

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def findings(self, review: Review) -> Iterator[Finding]:
        plan = self._plan
        explained = review.has("likely-cause", "mirror-ambiguity", *RuleSuitability.codes)
        if _is_troubled(plan, review) and not (explained or plan.stated.target.jump):
            yield Finding("cause-not-found", f"no test singled out a cause. {_suspects(plan)}")


def _is_troubled(plan: Plan, review: Review) -> bool:
    if review.has(Contradiction.code, "partial-updates", "track-lost") or _was_surprised(review):
        return True
    # Real errors are correlated, so a recording's NEES is high though nothing went wrong.
    return plan.is_simulated and review.has("overconfident")


def _was_surprised(review: Review) -> bool:
    """Whether the NIS of some kind was too high."""
    return any(
        finding.code == "overconfident" and finding.values["kinds"] for finding in review.earlier
    )


def _suspects(plan: Plan) -> str:
    """Simulated readings follow the model, though a given path may not."""
    lead = "It"
    if plan.recording:
        last_keys = "if the sensors give outliers, sensors.outliers"
        if plan.deployment.problem.traits.ambiguous:
            last_keys = "above all, sensors.detection and sensors.clutter"
        lead = f"Check target.mean, target.noise, sensors.sigma and, {last_keys}. Or else it"
    elif plan.stated.target.path is not None:
        lead = "Check that target.noise allows for the turns of target.path. Or else it"
    if approximation := plan.network.rule.approximation:
        return (
            f"{lead} may be {rule_in_words(plan)}, which takes {approximation} for each node's "
            f"readings. {remedy(plan)}"
        )
    return f"{lead} may be too few particles. Raise filter.particles."
