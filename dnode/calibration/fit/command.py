"""From a scenario with a recording to a fitted one, and its folder."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dnode.calibration.diagnosis.causes import Explanation, explain, sample
from dnode.calibration.fit import findings
from dnode.calibration.fit.against_truth import FEWEST, AgainstTruth
from dnode.calibration.fit.from_readings import FromReadings
from dnode.calibration.fit.held_out import held_out
from dnode.calibration.fit.scenarios import Written, with_keys, written
from dnode.calibration.fit.sensing import KindFit
from dnode.calibration.fit.standard_errors import StandardErrors, standard_errors, undetermined
from dnode.calibration.inference.association import Association, associate
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.start import best_estimate, calibrated
from dnode.common.findings import Finding, add_findings, summary_entries
from dnode.errors import InputError, RunError
from dnode.inputs.scenario.schema import Scenario
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import readings_by_kind, true_path
from dnode.runtime.planning.world import World
from dnode.runtime.store.products import products, refuse_to_replace
from dnode.runtime.store.results import SCENARIO
from dnode.runtime.store.scenario_files import SENSORS, save_scenario, with_table

PLOT = "residuals.png"
_FILES = (SCENARIO, SENSORS, PLOT)
_MOST = 200_000  # readings of a kind, against a truth
# Without one: the values, and those times the channels, as each channel costs a pass over them.
_MOST_VALUES = 50_000
_MOST_WORK = 1_000_000
_MOST_SCANNED = 50_000  # values in clutter, through which a particle filter has to go first
_FEWEST_STEPS = 5  # that have a reading, without a truth
Stage = Callable[[str], Callable[[], object]]  # names a stage, and gives what to call as it goes on


def fit_scenario(
    stated: Scenario, out: Path | None, *, force: bool, progress: bool = False
) -> dict[str, Any]:
    """The summary, with the fitted scenario under "scenario". It is saved if there is an `out`."""
    if out is not None:  # before the work, as well as after
        refuse_to_replace(out, "fit", _FILES, force=force)
    deployment, world, whole = _read(stated)
    warnings = [*deployment.warnings, *world.warnings]
    with _progress(progress) as stage:
        try:
            association = _associated(deployment, world, whole, stage, warnings)
            whole = association.recorded
            fit, explanation = _fit(stated, whole, stage, warnings)
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"the fit's arithmetic broke down ({error}). Check that the readings have some "
                "noise, and their units."
            ) from None
        write = partial(written, stated, deployment, association, fit.path, fit.recorded.steps)
        result = write(fit.fitted, 0)
        score = None
        try:
            score = held_out(
                fit, lambda *each: write(*each).scenario, stage("scoring on held-out blocks")
            )
        except (InputError, RunError, np.linalg.LinAlgError) as error:
            warnings.append(
                Finding(
                    "held-out-tracking-failed",
                    f"the fit has no score, as it could not be tracked with: {error}",
                )
            )
    mistakes = findings.mistakes(explanation.causes)
    errors = StandardErrors({}, {})
    unobservable = []
    if isinstance(fit, FromReadings):
        errors = standard_errors(fit)
        unobservable = list(undetermined(fit.found))
        warnings += findings.about_readings_alone(
            fit, unobservable, Deployment(result.scenario), world
        )
    warnings += findings.about_the_fit(fit.fitted, explanation, score)
    of_keys = errors.of_keys | findings.errors_of_rates(deployment, association)
    summary = {
        "steps": len(world.time),
        "readings": sum(len(each.recorded) for each in fit.fitted.kinds),
        **({"origin": list(world.origin)} if world.origin else {}),
        "has_truth": whole.truth is not None,
        "slip": findings.slip(mistakes[0]) if mistakes else None,
        "target": result.target,
        "fusion": result.fusion,
        "kinds": [
            findings.about_kind(each, result.by_kind, result.table, errors.of_sensors)
            for each in fit.fitted.kinds
        ],
        "standard_errors": findings.rounded(dict(sorted(of_keys.items()))),
        "undetermined": unobservable,
        "held_out": score,
        **summary_entries([*map(findings.about_mistake, mistakes), *warnings]),
    }
    if out is None:
        return {"command": "fit", **summary, "scenario": result.scenario}
    stored = _save(out, result, fit.fitted.kinds, summary, force)
    return stored | {"scenario": with_table(result.scenario, str(Path(out, SENSORS).resolve()))}


def _read(stated: Scenario) -> tuple[Deployment, World, Recorded]:
    if stated.recording is None:
        raise InputError("a fit needs recorded readings. Add recording.readings and sensors.file.")
    # These are about to be fitted, so the keys that they need may still be missing.
    unset = {"outliers": 0.0, "correlated": 0.0}
    deployment = Deployment(with_keys(stated, {}, dict.fromkeys(["", *stated.kinds], unset)))
    world = World(deployment)
    truth = true_path(deployment, world)
    by_kind = readings_by_kind(deployment, world)
    if truth is None and stated.recording.truth is not None:
        raise InputError(
            "a fit needs the truth on every axis, at two times or more. Add rows to it, or if it "
            "lacks z, add that column or track in 2-D with target.height. Or remove "
            "recording.truth, to fit from the readings alone."
        )
    motion = deployment.problem.motion
    steps = len(world.time)
    return deployment, world, Recorded(by_kind, stated.target, motion, steps, truth)


def _associated(
    deployment: Deployment, world: World, whole: Recorded, stage: Stage, warnings: list[Finding]
) -> Association:
    if not (whole.by_kind and any(kind.may_miss for kind in deployment.kinds.values())):
        return Association(whole, {}, {})
    usable = whole.at_most(_MOST if whole.truth else _MOST_SCANNED)
    if usable.steps < whole.steps:
        warnings.append(findings.first_steps_only(usable.steps, whole.steps))
    return associate(deployment, world, usable, stage("finding the target's readings"))


def _fit(
    stated: Scenario, whole: Recorded, stage: Stage, warnings: list[Finding]
) -> tuple[AgainstTruth | FromReadings, Explanation]:
    if whole.truth:
        first = min(int(own.step[0]) for own in _against_truth(whole, []).by_kind)
        some = sample(whole, first, ahead=True)
        explanation = explain(some, stated.files, stage("looking for mistakes"), calibrating=True)
        delay = sum(cause.delay for cause in explanation.causes)
        truth = replace(whole.truth, seconds=whole.truth.seconds + delay)
        usable = _against_truth(replace(whole, truth=truth), warnings)
        return AgainstTruth(usable, explanation.after), explanation
    usable = _without_truth(whole, warnings)
    some = sample(usable, 0)
    explanation = explain(some, stated.files, stage("looking for mistakes"), calibrating=True)
    estimate = explanation.before
    on_round = stage("maximising the likelihood")
    if some is not usable:
        estimate = calibrated(best_estimate(usable, on_round, with_laws=True), on_round)
    return FromReadings(estimate, on_round), explanation


def _against_truth(whole: Recorded, warnings: list[Finding]) -> Recorded:
    assert whole.truth
    usable = []
    for own in whole.by_kind:
        known = own.only(whole.truth.covers(own.time))
        if len(known) > _MOST:  # from the start, as a sample would lose the correlation
            warnings.append(
                Finding(
                    "first-readings-fitted",
                    f"only the first {_MOST:,} of {own.whose} are used.",
                    kind=own.kind.name,
                    count=_MOST,
                )
            )
            known = known.only(slice(_MOST))
        if len(known) < FEWEST:
            warnings.append(
                Finding(
                    "kind-not-fitted",
                    f"too few of {own.whose} have a truth, so they are not fitted.",
                    kind=own.kind.name,
                    count=len(known),
                )
            )
            continue
        if not whole.built_in and known.reads_more_than_position(
            whole.truth.states(known.time[:20])
        ):
            raise InputError(
                f"{own.kind.key('model')} reads states of your motion model that the truth "
                "does not give. Fit it with a built-in target.model, whose states the truth "
                "settles, or without recording.truth."
            )
        usable.append(known)
    if not usable:
        raise InputError(
            f"a fit needs {FEWEST} or more readings at times that the truth covers. Check "
            "recording.start and steps, and that both files use one clock."
        )
    return replace(whole, by_kind=usable)


def _without_truth(whole: Recorded, warnings: list[Finding]) -> Recorded:
    usable = whole
    if whole.by_kind:
        usable = whole.at_most(min(_MOST_VALUES, _MOST_WORK // len(whole.channels)))
    if usable.steps < whole.steps:
        warnings.append(findings.first_steps_only(usable.steps, whole.steps))
    for own in usable.by_kind:
        if len(own) < FEWEST:
            text = f"there are too few of {own.whose} to fit them."
            warnings.append(Finding("kind-not-fitted", text, kind=own.kind.name, count=len(own)))
    by_kind = [own for own in usable.by_kind if len(own) >= FEWEST]
    if len({step for own in by_kind for step in own.step.tolist()}) < _FEWEST_STEPS:
        raise InputError(
            f"without a truth, a fit needs readings at {_FEWEST_STEPS} or more steps, and far more "
            "to be any good. Check dt, recording.start and steps."
        )
    return replace(usable, by_kind=by_kind)


@contextmanager
def _progress(shown: bool) -> Iterator[Stage]:
    if not shown:
        yield lambda _: lambda: None
        return
    from tqdm import tqdm

    with tqdm(leave=False, ncols=80, bar_format="{desc}{n} steps done [{elapsed}]") as bar:

        def stage(name: str) -> Callable[[], object]:
            bar.reset()
            bar.set_description(name)
            return bar.update

        yield stage


def _save(
    out: Path, result: Written, fits: Sequence[KindFit], found: dict[str, Any], force: bool
) -> dict[str, Any]:
    from dnode.calibration.fit.plot import plot_residuals

    with products(out, "fit", _FILES, force=force) as (draft, summary):
        scenario = with_table(result.scenario, SENSORS)
        add_findings(found, save_scenario(draft, scenario, {SENSORS: result.columns}))
        plot_residuals(draft / PLOT, fits, found["has_truth"])
        summary |= found
    return summary
