"""Whether a fusion rule that approximates each node's likelihood suits these readings."""

from collections.abc import Iterator, Mapping
from typing import Any

from dnode.common.arrays import Arrays
from dnode.common.findings import Finding
from dnode.common.wording import counted
from dnode.method.fusion.likelihood_consensus import LikelihoodConsensus
from dnode.method.linalg import position_spread
from dnode.runtime.checks.check import Check, Review
from dnode.runtime.planning.fusion import allows_adaptive, rule_name
from dnode.runtime.planning.plan import Plan

# Of the filter's squared spread, the share that misfits may add. Less would warn of a wide prior's
# first steps, which cost little; more would miss studies that are far behind a centralized filter.
_BLURRED = 0.15
# The share of scans whose likeliest association is wrong. Below it, cf-dpf was within a tenth
# of exact fusion's RMSE on position, range and bearing sensors; above it, runs began to get lost.
_DOUBTFUL = 0.03
_BEHIND = 1.15  # times the bound, or the centralized filter's RMSE: less is within chance


class RuleSuitability(Check):
    """It gives at most one finding, and none if a mirror image is the deeper trouble."""

    judges_a_share = True
    codes = (
        "association-in-doubt",
        "rule-unsuited-to-clutter",
        "fusion-misfit",
        "worse-than-centralized",
    )

    def __init__(self, plan: Plan) -> None:
        deployment = plan.deployment
        rule = plan.network.rule
        self._axes = deployment.problem.axes
        self._scanning = deployment.sensors.ambiguous  # by sensor
        self._approximation = rule.approximation
        self._polynomial_in_clutter = (
            rule is LikelihoodConsensus and deployment.problem.traits.ambiguous
        )
        self._name = rule_name(plan.stated)
        self._in_words = rule_in_words(plan)
        self._remedy = remedy(plan)
        self.scans = 0
        self._doubtful_scans = 0.0  # the expected number whose likeliest association is wrong
        self._squared_spread = 0.0
        self._blur = 0.0  # the part of that which lies above the bound, at steps with a misfit

    @property
    def doubt(self) -> float:
        """How often a scan's likeliest association is wrong, as the filter sees it."""
        return self._doubtful_scans / (self.scans or 1)

    def add(self, run: Arrays, steps: slice) -> None:
        if "doubt" in run:
            self.scans += int(self._scanning[run["woken"]].sum())
            self._doubtful_scans += float(run["doubt"].sum())
        if "gaussian_misfit" in run:
            misfit = run["gaussian_misfit"].any(axis=1)
            squared_spread = position_spread(run["covariance"][:, 0], self._axes) ** 2
            excess = squared_spread - run["bound"][:, 0] ** 2
            self._squared_spread += float(squared_spread.sum())
            self._blur += float(excess[misfit].sum())

    def findings(self, review: Review) -> Iterator[Finding]:
        if not self._approximation or review.has("mirror-ambiguity"):
            return
        summary = review.summary
        finding = None
        if not _is_at_the_bound(summary):
            finding = self._about_clutter() or self._about_misfits(summary)
        finding = finding or self._against_centralized(summary)
        if finding:
            yield finding.reworded(f"{finding.text} {self._remedy}")

    def _about_clutter(self) -> Finding | None:
        if self.doubt > _DOUBTFUL:
            return Finding(
                "association-in-doubt",
                f"in {self.doubt:.0%} of the scans it is unclear which reading is the target's, "
                f"and {self._approximation} cannot keep the alternatives apart. So "
                f"{self._in_words} loses the track in such clutter more often than it need.",
                rule=self._name,
                share=self.doubt,
            )
        if self._polynomial_in_clutter:
            return Finding(
                "rule-unsuited-to-clutter",
                "in clutter a likelihood is a floor with peaks, which "
                f"{self._approximation} cannot follow.",
                rule=self._name,
            )
        return None

    def _about_misfits(self, summary: Mapping[str, Any]) -> Finding | None:
        blurred = self._blur / (self._squared_spread or 1.0)
        if not blurred > _BLURRED:
            return None
        if summary:
            count = summary["fusion"]["misfit_runs"]
            runs = summary["runs"]
            when = f"in {count} of {counted(runs, 'run')}"
        else:  # live nodes make one run
            count = 1
            runs = 1
            when = "at some steps"
        return Finding(
            "fusion-misfit",
            f"{when}, {self._approximation} could not describe a node's readings, as with a ring, "
            f"two modes or outliers. So {self._in_words} tracks worse than it could, while the "
            "bound stays small.",
            rule=self._name,
            count=count,
            runs=runs,
        )

    def _against_centralized(self, summary: Mapping[str, Any]) -> Finding | None:
        central = summary.get("central_rmse")
        if not (central and summary["rmse"] > _BEHIND * central):
            return None
        factor = summary["rmse"] / central
        return Finding(
            "worse-than-centralized",
            f"the RMSE is {factor - 1:.0%} above the centralized filter's, and "
            f"{self._in_words} takes {self._approximation} for each node's readings.",
            rule=self._name,
            factor=factor,
        )


def rule_in_words(plan: Plan) -> str:
    method = plan.stated.fusion.method
    built_in = isinstance(method, str) and ":" not in method
    return f'the rule "{method}"' if built_in else "your rule"


def remedy(plan: Plan) -> str:
    """What to use in place of a rule that does not suit."""
    scenario = plan.stated
    adaptive = 'fusion.method = "adaptive"'
    if not allows_adaptive(scenario):
        adaptive += ", which needs the default [consensus] and no [faults]"
    if scenario.fusion.method == "cf-dpf" and not scenario.filter.feedback:
        return f"Set filter.feedback = true, or use {adaptive}."
    if scenario.fusion.method == "likelihood" and plan.deployment.problem.traits.outliers:
        return f"That rule does not suit outliers. Use {adaptive}."
    return f"Use {adaptive}."


def _is_at_the_bound(summary: Mapping[str, Any]) -> bool:
    """Whether a truth shows that no rule could have done much better."""
    rmse = summary.get("rmse")
    return rmse is not None and rmse < _BEHIND * summary["bound"]
