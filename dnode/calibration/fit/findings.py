"""What the summary of a fit says, and warns of."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from dnode.calibration.diagnosis.causes import Explanation
from dnode.calibration.diagnosis.hypotheses import Cause, values_of
from dnode.calibration.fit.from_readings import FromReadings
from dnode.calibration.fit.held_out import BLOCKS, FEWEST_STEPS
from dnode.calibration.fit.maximum_likelihood import refutes
from dnode.calibration.fit.sensing import Fitted, KindFit
from dnode.calibration.inference.association import Association
from dnode.calibration.inference.maximise import Estimate
from dnode.common.findings import Finding
from dnode.inputs.tables import SensorTable
from dnode.runtime.checks.mirror import Mirror
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.residuals import MEDIAN_TO_SIGMA
from dnode.runtime.planning.world import World

DISTRUSTED = ("mistake-spoils-fit", "position-never-fixed")  # the codes of a fit not to be used
_DISTRUST = "the fit is not to be trusted"
_FEW = 100  # readings of a kind
# The causes that a fit mends by itself.
_FITTED = ("biases", "biased sensor", "scale", "path loss", "noisy sensor", "quiet sensor")


def mistakes(causes: Sequence[Cause]) -> list[Cause]:
    return [cause for cause in causes if cause.name not in _FITTED]


def slip(mistake: Cause) -> dict[str, Any]:
    """Without the `remedy`, as the fit sets such keys itself."""
    entries = asdict(mistake)
    del entries["remedy"]
    return entries


def about_mistake(mistake: Cause) -> Finding:
    values = values_of([mistake])
    if mistake.delay:
        return Finding(
            "truth-clock-offset",
            f"{mistake.advice} The fit allows for that, but a run's RMSE does not until you do.",
            delay=mistake.delay,
            **values,
        )
    if mistake.name == "truth offset":
        return Finding(
            "truth-place-offset",
            f"{mistake.advice} Until then the fit takes that for errors of the sensors.",
            **values,
        )
    if mistake.name == "broken sensor":
        return Finding("broken-sensor", f"{mistake.advice} The fit has allowed for them.", **values)
    return Finding(
        "mistake-spoils-fit", f"{_DISTRUST}, as {mistake.advice} Then fit again.", **values
    )


def first_steps_only(count: int, steps: int) -> Finding:
    text = f"only the first {count:,} of {steps:,} steps are used."
    return Finding("first-steps-fitted", text, count=count, steps=steps)


def about_the_fit(
    fitted: Fitted, explanation: Explanation, score: Mapping[str, Any] | None
) -> Iterator[Finding]:
    recorded = explanation.before.recorded
    if not recorded.built_in:
        yield Finding(
            "motion-model-not-fitted",
            "your motion model keeps its own noise, and its prior but for the position.",
        )
    yield from fitted.warnings
    for each in fitted.kinds:
        yield from _about_a_kind(each, not mistakes(explanation.causes), recorded.truth is not None)
    yield from _about_near_fields(explanation.after)
    steps = {step for each in fitted.kinds for step in each.recorded.step.tolist()}
    if score is None and len(steps) < BLOCKS * FEWEST_STEPS:
        yield Finding(
            "too-short-to-score",
            f"with readings at under {BLOCKS * FEWEST_STEPS} steps, the fit cannot score itself.",
            count=len(steps),
        )


def about_readings_alone(
    fit: FromReadings, unobservable: Sequence[str], fitted: Deployment, world: World
) -> Iterator[Finding]:
    if unobservable:
        names = "; ".join(unobservable)
        yield Finding(
            "undetermined-parameters",
            f"the readings alone cannot tell these, which stay as given: {names}.",
            parameters=unobservable,
        )
    for key, (factor, error, clear, _) in fit.found.scales.items():
        if clear:
            yield Finding(
                "uncertain-scale",
                f"{fit.recorded.kind(key.kind).whose} fit better with a scale of {factor:.2f} +- "
                f"{error:.2f}. That is too vague to use, so check a range against a known "
                "distance.",
                kind=key.kind,
                factor=factor,
                error=error,
            )
    if not fit.found.settled:
        yield Finding(
            "fit-not-converged",
            "the likelihood was still rising when the fit stopped, so its values and their "
            "standard errors are rough. Give target.mean and target.std, or record for longer.",
        )
    recorded = fit.recorded
    mirror = Mirror(fitted, world)
    prior = np.array(recorded.target.centre), np.diag(np.square(recorded.target.std))
    if len(recorded.channels) - recorded.channels.timed.any() < recorded.target.dimensions:
        yield Finding(
            "position-never-fixed",
            f"{_DISTRUST} as to where the target is: these sensors never fix its place, so the "
            "track rests on the prior and the motion model. Add a sensor, or a truth.",
        )
    elif mirror.deceives and (not recorded.start_is_stated or mirror.reaches(*prior)):
        found = mirror.warning()
        yield found.reworded(
            f"{found.text} The fit took the side of target.mean, or of the origin."
        )


def errors_of_rates(deployment: Deployment, association: Association) -> dict[str, float]:
    errors = {}
    for name, rates in association.rates.items():
        kind = deployment.kinds[name]
        errors[kind.key("detection")] = rates.detection_error
        if kind.keys.clutter:
            errors[kind.key("clutter")] = rates.clutter_error
    return errors


def _about_near_fields(estimate: Estimate) -> Iterator[Finding]:
    for key, value in estimate.values.items():
        if key.name == "near_field" and value < math.log(0.5):
            kind = estimate.recorded.kind(key.kind).kind
            if not kind.is_default(key.name) and refutes(estimate, key):
                fitted = kind.keys.near_field * math.exp(value)
                yield Finding(
                    "near-field-too-large",
                    f"{kind.key('near_field')} = {kind.keys.near_field:g} alone is more noise than "
                    f"the readings have, so {kind.key('sigma')} comes out too small and the bound "
                    f"too large. Set it to {fitted:.1g}, and fit again.",
                    key=kind.key("near_field"),
                    value=fitted,
                )


def _about_a_kind(found: KindFit, no_mistake: bool, has_truth: bool) -> Iterator[Finding]:
    recorded = found.recorded
    whose = found.recorded.whose
    if len(recorded) < _FEW:
        yield Finding(
            "few-readings-fitted",
            f"only {len(recorded)} of {whose} can be used, so their fit is rough.",
            kind=recorded.kind.name,
            count=len(recorded),
        )
    if found.widening > 1:
        yield Finding(
            "sigma-widened",
            f"{recorded.kind.key('sigma')} is written {found.widening:.3g} times as large as "
            "measured. These readings repeat their errors so often that they would drown out the "
            "other kinds.",
            kind=recorded.kind.name,
            factor=found.widening,
        )
    for output, varies, (residuals, noise, _) in zip(
        recorded.kind.outputs,
        np.median(np.abs(recorded.deviations()), axis=0),
        found.outputs,
        strict=True,
    ):
        scatter = float(np.median(np.abs(noise.left)))
        # A target that stays put leaves nothing to explain. But a fit of mere noise does so too.
        moves = np.std(residuals.predicted) > scatter / 2
        moves |= not (has_truth or recorded.kind.is_all(lambda each: each.reads_anywhere))
        lost = scatter > 0.8 * varies and moves and output.gain != "path loss"
        if no_mistake and len(recorded) >= _FEW and (lost or noise.outliers > 0.4):
            yield Finding(
                "model-explains-little",
                f"the model explains little of {whose} ({output.name}), and no usual mistake "
                "explains more. Check the sensors' names and places, and that all the files are "
                "of one target.",
                kind=recorded.kind.name,
                output=output.name,
            )
        ratio = MEDIAN_TO_SIGMA * float(np.median(np.abs(noise.left / noise.spread)))
        if residuals.user_sigma and abs(math.log(ratio + 1e-300)) > math.log(1.2):
            yield Finding(
                "model-sigma-mismatch",
                f"{recorded.kind.key('model')} gives its own sigma, which a fit cannot change. The "
                f"{output.name} scatters {ratio:.3g} times as much: multiply it by that.",
                kind=recorded.kind.name,
                output=output.name,
                factor=ratio,
            )


def rounded(value: Any, *, places: bool = False) -> Any:
    """To four digits, or to a tenth of a millimetre. Ranges are round already."""
    if isinstance(value, dict):
        return {key: each if key == "range" else rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [rounded(each, places=places) for each in value]
    return round(value, 4) + 0.0 if places else float(f"{value:.4g}")


def about_kind(
    found: KindFit, by_kind: Mapping[str, Any], table: SensorTable, errors: Mapping[int, Any]
) -> dict[str, Any]:
    kind = found.recorded.kind
    outputs = len(found.outputs)
    counts = np.bincount(found.outputs[0].residuals.sensor).tolist()
    sensors = [
        {
            "sensor": table.names[row],
            "readings": counts[index],
            "sigma": rounded([float(output.noise.sigma[index]) for output in found.outputs]),
            "bias": rounded(table.bias[row, :outputs].tolist()),
            "scale": round(float(table.scale[row]), 6),
            "standard_errors": rounded(errors.get(row, {})),
        }
        for index, row in enumerate(found.rows)
    ]
    return {
        "kind": kind.name,
        "outputs": [output.name for output in kind.outputs],
        "keys": {kind.key(name): value for name, value in by_kind[kind.name].items()},
        "widening": rounded(found.widening),
        "sensors": sensors,
    }
