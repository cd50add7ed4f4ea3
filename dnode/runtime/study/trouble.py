"""Warnings that the filter did not track as it should, and what caused that."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from dnode.common.findings import Finding
from dnode.common.wording import counted
from dnode.method.fusion.likelihood_consensus import LikelihoodConsensus
from dnode.runtime.checks.consistency import overconfident
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.fusion import allows_adaptive
from dnode.runtime.planning.study import Study
from dnode.runtime.planning.world import World
from dnode.runtime.study.totals import Totals

# What would explain trouble around a step, in a study with this bound. `calibration` has one.
LikelyCause = Callable[[Deployment, World, int, float], Finding | None]

# Of the filter's squared spread, the share that misfits may add. Less would warn of a wide prior's
# first steps, which cost little; more would miss studies that are far behind a centralized filter.
_BLURRED = 0.15
# The share of scans whose likeliest association is wrong. Below it, cf-dpf was within a tenth
# of exact fusion's RMSE on position, range and bearing sensors; above it, runs began to get lost.
_DOUBTFUL = 0.03
_BEHIND = 1.15  # times the bound, or the centralized filter's RMSE: less is within chance


def about_tracking(
    study: Study, summary: Mapping[str, Any], totals: Totals, likely_cause: LikelyCause
) -> Iterator[Finding]:
    signs = list(_signs(summary, totals))
    consistency = totals.consistency
    surprised = consistency.surprised()
    mistaken = consistency.mistaken(summary)
    yield from signs
    if surprised or mistaken:
        yield overconfident(surprised, mistaken)
    # A simulation's sigma is right. With a high NEES too, a smaller sigma would make that worse.
    if study.recording and not mistaken:
        yield from consistency.too_cautious()
    # Real errors are correlated, so a recording's NEES is high though nothing went wrong.
    troubled = bool(signs or surprised or (mistaken and not study.recording))
    cause = _cause(study, summary, totals, likely_cause) if troubled else None
    if cause:
        text = f"the likely cause: {cause.text}"
        if study.deployment.warnings or study.world.warnings:
            text += " A warning about your files may explain this, so act on that first."
        yield cause.reworded(text)
    unexplained = troubled and not (cause or study.scenario.target.jump)
    if totals.mirror.matters:
        mirror = totals.mirror.warning()
        yield mirror.reworded(mirror.text + _keeping_both(study))
    elif finding := _against_the_rule(study, summary, totals):
        yield finding.reworded(f"{finding.text} {_remedy(study)}")
    elif unexplained:
        yield Finding("cause-not-found", f"no test singled out a cause. {_suspects(study)}")


def _cause(
    study: Study, summary: Mapping[str, Any], totals: Totals, likely_cause: LikelyCause
) -> Finding | None:
    if _followed_others(study, summary, totals):
        return Finding(
            "likely-cause",
            "the filter followed readings that were not the target's, though they fit its model: "
            "false ones that happened to line up, or those of another target.",
            causes=["false track"],
            sensors=[],
            settings={},
        )
    _, step = totals.least_likely
    return likely_cause(study.deployment, study.world, step, summary["bound"])


def _followed_others(study: Study, summary: Mapping[str, Any], totals: Totals) -> bool:
    """Only the truth shows that it was lost."""
    unaware = not (totals.counts["contradicted"] or totals.consistency.surprised())
    return bool(
        study.recording and study.problem.traits.ambiguous and summary["lost_runs"] and unaware
    )


def _signs(summary: Mapping[str, Any], totals: Totals) -> Iterator[Finding]:
    counts = totals.counts
    if counts["contradicted"]:
        yield Finding(
            "readings-contradict-filter",
            f"readings kept contradicting the filter at {counts['contradicted']} of "
            f"{summary['runs'] * summary['steps']} steps, and it searched anew. The bound means "
            "little there: see the column `contradicted` of steps.csv.",
            count=counts["contradicted"],
            steps=summary["runs"] * summary["steps"],
        )
    if counts["partial_update"]:
        updates = counted(counts["partial_update"], "update")
        yield Finding(
            "partial-updates",
            f"{updates} had readings too far off to apply in full.",
            count=counts["partial_update"],
        )
    if lost := summary["lost_runs"]:
        yield Finding(
            "track-lost",
            f"the track was lost in {lost} of {counted(summary['runs'], 'run')}: over the last "
            "third the error was above five times the bound. Those runs count in the RMSE.",
            count=lost,
            runs=summary["runs"],
        )


def _against_the_rule(study: Study, summary: Mapping[str, Any], totals: Totals) -> Finding | None:
    rule = summary["fusion"]["method"]
    approximation = study.network.rule.approximation
    central = summary.get("central_rmse")
    at_the_bound = summary["rmse"] is not None and summary["rmse"] < _BEHIND * summary["bound"]
    if approximation and totals.doubt > _DOUBTFUL and not at_the_bound:
        return Finding(
            "association-in-doubt",
            f"in {totals.doubt:.0%} of the scans it is unclear which reading is the target's, and "
            f"{approximation} cannot keep the alternatives apart. So {_named(study)} loses the "
            "track in such clutter more often than it need.",
            rule=rule,
            share=totals.doubt,
        )
    if (
        study.network.rule is LikelihoodConsensus
        and study.problem.traits.ambiguous
        and not at_the_bound
    ):
        return Finding(
            "rule-unsuited-to-clutter",
            f"in clutter a likelihood is a floor with peaks, which {approximation} cannot follow.",
            rule=rule,
        )
    if totals.blurred > _BLURRED and not at_the_bound:
        runs = f"{summary['fusion']['misfit_runs']} of {counted(summary['runs'], 'run')}"
        return Finding(
            "fusion-misfit",
            f"in {runs}, {approximation} could not describe a node's readings, as with a ring, two "
            f"modes or outliers. So {_named(study)} tracks worse than it could, while the bound "
            "stays small.",
            rule=rule,
            count=summary["fusion"]["misfit_runs"],
            runs=summary["runs"],
        )
    if approximation and central and summary["rmse"] > _BEHIND * central:
        return Finding(
            "worse-than-centralized",
            f"the RMSE is {summary['rmse'] / central - 1:.0%} above the centralized filter's, and "
            f"{_named(study)} takes {approximation} for each node's readings.",
            rule=rule,
            factor=summary["rmse"] / central,
        )
    return None


def _suspects(study: Study) -> str:
    """Simulated readings follow the model, though a given path may not."""
    lead = "It"
    if study.recording:
        more = "if the sensors give outliers, sensors.outliers"
        if study.problem.traits.ambiguous:
            more = "above all, sensors.detection and sensors.clutter"
        lead = f"Check target.mean, target.noise, sensors.sigma and, {more}. Or else it"
    elif study.scenario.target.path is not None:
        lead = "Check that target.noise allows for the turns of target.path. Or else it"
    if approximation := study.network.rule.approximation:
        return (
            f"{lead} may be {_named(study)}, which takes {approximation} for each node's readings. "
            + _remedy(study)
        )
    return f"{lead} may be too few particles. Raise filter.particles."


def _named(study: Study) -> str:
    method = study.scenario.fusion.method
    built_in = isinstance(method, str) and ":" not in method
    return f'the rule "{method}"' if built_in else "your rule"


def _remedy(study: Study) -> str:
    scenario = study.scenario
    adaptive = 'fusion.method = "adaptive"'
    if not allows_adaptive(scenario):
        adaptive += ", which needs the default [consensus] and no [faults]"
    if scenario.fusion.method == "cf-dpf" and not scenario.filter.feedback:
        return f"Set filter.feedback = true, or use {adaptive}."
    if scenario.fusion.method == "likelihood" and study.problem.traits.outliers:
        return f"That rule does not suit outliers. Use {adaptive}."
    return f"Use {adaptive}."


def _keeping_both(study: Study) -> str:
    if not study.network.rule.approximation:
        return ""
    return (
        f" As it is, {_named(study)} may settle on the wrong side. fusion.method = "
        '"adaptive" keeps both images, but cannot choose between them either.'
    )
