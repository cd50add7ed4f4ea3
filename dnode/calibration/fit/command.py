"""From a scenario with a recording to a fitted one, and its folder.

1. Read the recording.
2. If a sensor may miss the target, or reads clutter, find which readings are the target's.
3. Look for mistakes in the files, and fit: against the truth, or from the readings alone.
4. Write the fitted values into the scenario.
5. Score the fit on blocks of the recording that it has not seen.
6. Sum up, and save.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.diagnosis.causes import Explanation, explain, sample
from dnode.calibration.fit import cautions
from dnode.calibration.fit.fitted import KindFit
from dnode.calibration.fit.held_out import Fit, Score, held_out
from dnode.calibration.fit.scenarios import ScenarioWriter, Written
from dnode.calibration.fit.summary import summarise
from dnode.calibration.fit.usable import (
    Recording,
    read_recording,
    usable_in_clutter,
    usable_with_truth,
    usable_without_truth,
)
from dnode.calibration.fit.with_truth.against_truth import AgainstTruth
from dnode.calibration.fit.without_truth.from_readings import FromReadings
from dnode.calibration.inference.association import Association, associate
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.start import best_estimate, calibrated
from dnode.common.findings import Finding, add_findings
from dnode.errors import InputError, RunError
from dnode.inputs.scenario.schema import Scenario
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.store.products import products, refuse_to_replace
from dnode.runtime.store.results import SCENARIO
from dnode.runtime.store.scenario_files import SENSORS, save_scenario, with_table

_PLOT = "residuals.png"
_FILES = (SCENARIO, SENSORS, _PLOT)

# It is told the name of a stage of the work, and returns what to call after each round of that.
_Stage = Callable[[str], Callable[[], object]]


class _Outcome(NamedTuple):
    fit: Fit
    explanation: Explanation  # from the search for mistakes
    warnings: list[Finding]


def fit_scenario(
    stated: Scenario, out: Path | None, *, force: bool, progress: bool = False
) -> dict[str, Any]:
    """The summary, with the fitted scenario under "scenario". It is saved if there is an `out`."""
    if out is not None:  # before the work, as well as after
        refuse_to_replace(out, "fit", _FILES, force=force)
    recording = read_recording(stated)
    deployment, world, _ = recording

    with _progress(progress) as stage:
        with _breakdown_as_input_error():
            association, of_association = _associated(recording, stage)
            fit_by = _fit_with_truth if association.recorded.truth else _fit_without_truth
            fit, explanation, of_fit = fit_by(stated, association.recorded, stage)
        writer = ScenarioWriter(stated, deployment, association, fit.path, fit.recorded.steps)
        written = writer.write(fit.fitted, first_step=0)
        score, of_scoring = _scored(fit, writer, stage)

    mistakes = cautions.mistakes(explanation.causes)
    warnings = [cautions.about_mistake(mistake) for mistake in mistakes]
    warnings += [*deployment.warnings, *world.warnings, *of_association, *of_fit, *of_scoring]
    if isinstance(fit, FromReadings):
        warnings += cautions.about_readings_alone(fit, Deployment(written.scenario), world)
    warnings += cautions.about_the_fit(fit.fitted, explanation, score)
    summary = summarise(
        recording, association, fit, written, score=score, mistakes=mistakes, warnings=warnings
    )

    if out is None:
        return {"command": "fit", **summary, "scenario": written.scenario}
    stored = _save(out, written, fit.fitted.kinds, summary, force=force)
    table_file = str(Path(out, SENSORS).resolve())
    return stored | {"scenario": with_table(written.scenario, table_file)}


def _associated(recording: Recording, stage: _Stage) -> tuple[Association, list[Finding]]:
    """Unless some kind may miss, every reading is the target's."""
    deployment, world, whole = recording
    may_miss = any(kind.may_miss for kind in deployment.kinds.values())
    if not (whole.by_kind and may_miss):
        return Association(whole, {}, {}), []
    scans, warnings = usable_in_clutter(whole)
    return associate(deployment, world, scans, stage("finding the target's readings")), warnings


def _fit_with_truth(stated: Scenario, whole: Recorded, stage: _Stage) -> _Outcome:
    assert whole.truth
    covered = usable_with_truth(whole).recorded
    first_step = min(int(readings.step[0]) for readings in covered.by_kind)
    stretch = sample(whole, first_step, ahead=True)
    explanation = explain(stretch, stated.files, stage("looking for mistakes"), calibrating=True)

    # No key can mend the truth's clock, so the fit does. It then covers other readings.
    delay = sum(cause.delay for cause in explanation.causes)
    truth = replace(whole.truth, seconds=whole.truth.seconds + delay)
    usable, warnings = usable_with_truth(replace(whole, truth=truth))
    return _Outcome(AgainstTruth(usable, explanation.after), explanation, warnings)


def _fit_without_truth(stated: Scenario, whole: Recorded, stage: _Stage) -> _Outcome:
    usable, warnings = usable_without_truth(whole)
    stretch = sample(usable, 0)
    explanation = explain(stretch, stated.files, stage("looking for mistakes"), calibrating=True)

    on_round = stage("maximising the likelihood")
    if stretch is usable:  # the search for mistakes has already fitted all of it
        white = explanation.before
    else:
        white = calibrated(best_estimate(usable, on_round, with_laws=True), on_round)
    return _Outcome(FromReadings(white, on_round), explanation, warnings)


def _scored(fit: Fit, writer: ScenarioWriter, stage: _Stage) -> tuple[Score | None, list[Finding]]:
    """A fit that cannot be tracked with is still written."""
    try:
        return held_out(fit, writer, stage("scoring on held-out blocks")), []
    except (InputError, RunError, np.linalg.LinAlgError) as error:
        text = f"the fit has no score, as it could not be tracked with: {error}"
        return None, [Finding("held-out-tracking-failed", text)]


def _save(
    out: Path, written: Written, kinds: Sequence[KindFit], summary: dict[str, Any], *, force: bool
) -> dict[str, Any]:
    """Returns the summary as it is stored."""
    from dnode.calibration.fit.plot import plot_residuals

    with products(out, "fit", _FILES, force=force) as (draft, stored):
        scenario = with_table(written.scenario, SENSORS)
        of_saving = save_scenario(draft, scenario, {SENSORS: written.columns})
        plot_residuals(draft / _PLOT, kinds, summary["has_truth"])
        stored |= summary
        add_findings(stored, of_saving)
    return stored


@contextmanager
def _breakdown_as_input_error() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"the fit's arithmetic broke down ({error}). Check that the readings have some "
            "noise, and their units."
        ) from None


@contextmanager
def _progress(shown: bool) -> Iterator[_Stage]:
    if not shown:
        yield _silent_stage
        return
    from tqdm import tqdm

    with tqdm(leave=False, ncols=80, bar_format="{desc}{n} steps done [{elapsed}]") as bar:

        def stage(name: str) -> Callable[[], object]:
            bar.reset()
            bar.set_description(name)
            return bar.update

        yield stage


def _silent_stage(name: str) -> Callable[[], object]:
    return lambda: None
