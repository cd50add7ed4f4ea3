"""What a fit warns of, once it is done."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dnode.calibration.diagnosis.causes import Explanation
from dnode.calibration.diagnosis.hypotheses import Cause, values_of
from dnode.calibration.fit.evidence import refutes
from dnode.calibration.fit.fitted import Fitted, KindFit, OutputFit
from dnode.calibration.fit.held_out import FEWEST_STEPS, Score
from dnode.calibration.fit.without_truth.from_readings import FromReadings
from dnode.calibration.fit.without_truth.undetermined import undetermined
from dnode.calibration.inference.maximise import Estimate
from dnode.calibration.inference.recorded import Recorded
from dnode.common.arrays import TINY
from dnode.common.findings import Finding
from dnode.runtime.checks.mirror import Mirror
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.residuals import MEDIAN_TO_SIGMA
from dnode.runtime.planning.world import World

DISTRUSTED = ("mistake-spoils-fit", "position-never-fixed")  # the codes of a fit not to be used
_DISTRUST = "the fit is not to be trusted"
_MENDED_BY_A_FIT = ("biases", "biased sensor", "scale", "path loss", "noisy sensor", "quiet sensor")

_FEW_READINGS = 100  # of a kind
_MOST_UNEXPLAINED = 0.8  # of the readings' own scatter, that their residuals may keep
_MOST_OUTLIERS = 0.4
_SIGMA_MISMATCH = 1.2  # the factor, either way, from which a user's sigma is worth changing
_SMALLER_NEAR_FIELD = 0.5  # the factor below which a stated near_field is worth changing


def mistakes(causes: Sequence[Cause]) -> list[Cause]:
    """The causes that are left for the user to mend."""
    return [cause for cause in causes if cause.name not in _MENDED_BY_A_FIT]


def about_mistake(mistake: Cause) -> Finding:
    values = values_of([mistake])
    if mistake.delay:
        text = f"{mistake.advice} The fit allows for that, but a run's RMSE does not until you do."
        return Finding("truth-clock-offset", text, delay=mistake.delay, **values)
    if mistake.name == "truth offset":
        text = f"{mistake.advice} Until then the fit takes that for errors of the sensors."
        return Finding("truth-place-offset", text, **values)
    if mistake.name == "broken sensor":
        text = f"{mistake.advice} The fit has allowed for them."
        return Finding("broken-sensor", text, **values)
    text = f"{_DISTRUST}, as {mistake.advice} Then fit again."
    return Finding("mistake-spoils-fit", text, **values)


def about_readings_alone(fit: FromReadings, fitted: Deployment, world: World) -> Iterator[Finding]:
    """For a fit without a truth. `fitted` is the deployment of the scenario that it wrote."""
    if parameters := undetermined(fit.maximum):
        names = "; ".join(parameters)
        yield Finding(
            "undetermined-parameters",
            f"the readings alone cannot tell these, which stay as given: {names}.",
            parameters=parameters,
        )
    for parameter, scale in fit.maximum.unused_scales.items():
        if scale.significant:
            whose = fit.recorded.kind(parameter.kind).whose
            yield Finding(
                "uncertain-scale",
                f"{whose} fit better with a scale of {scale.factor:.2f} +- {scale.error:.2f}. "
                "That is too vague to use, so check a range against a known distance.",
                kind=parameter.kind,
                factor=scale.factor,
                error=scale.error,
            )
    if not fit.maximum.settled:
        yield Finding(
            "fit-not-converged",
            "the likelihood was still rising when the fit stopped, so its values and their "
            "standard errors are rough. Give target.mean and target.std, or record for longer.",
        )
    yield from _about_the_position(fit.recorded, Mirror(fitted, world))


def about_the_fit(
    fitted: Fitted, explanation: Explanation, score: Score | None
) -> Iterator[Finding]:
    """With or without a truth."""
    recorded = explanation.before.recorded
    if not recorded.built_in:
        yield Finding(
            "motion-model-not-fitted",
            "your motion model keeps its own noise, and its prior but for the position.",
        )
    yield from fitted.warnings
    has_mistake = bool(mistakes(explanation.causes))
    for fit in fitted.kinds:
        yield from _about_a_kind(fit)
        yield from _about_outputs(fit, has_mistake, has_truth=recorded.truth is not None)
    yield from _about_near_fields(explanation.after)
    steps_read = {step for fit in fitted.kinds for step in fit.readings.step.tolist()}
    if score is None and len(steps_read) < FEWEST_STEPS:
        yield Finding(
            "too-short-to-score",
            f"with readings at under {FEWEST_STEPS} steps, the fit cannot score itself.",
            count=len(steps_read),
        )


def _about_the_position(recorded: Recorded, mirror: Mirror) -> Iterator[Finding]:
    target = recorded.target
    equations = len(recorded.channels)
    if recorded.channels.timed.any():  # one of them goes to the emission time
        equations -= 1
    if equations < target.dimensions:
        yield Finding(
            "position-never-fixed",
            f"{_DISTRUST} as to where the target is: these sensors never fix its place, so the "
            "track rests on the prior and the motion model. Add a sensor, or a truth.",
        )
    elif mirror.deceives:
        mean = np.array(target.centre)
        covariance = np.diag(np.square(target.std))
        if not recorded.start_is_stated or mirror.reaches(mean, covariance):
            warning = mirror.warning()
            side = "The fit took the side of target.mean, or of the origin."
            yield warning.reworded(f"{warning.text} {side}")


def _about_a_kind(fit: KindFit) -> Iterator[Finding]:
    readings = fit.readings
    if len(readings) < _FEW_READINGS:
        yield Finding(
            "few-readings-fitted",
            f"only {len(readings)} of {readings.whose} can be used, so their fit is rough.",
            kind=readings.kind.name,
            count=len(readings),
        )
    if fit.widening > 1:
        yield Finding(
            "sigma-widened",
            f"{readings.kind.key('sigma')} is written {fit.widening:.3g} times as large as "
            "measured. These readings repeat their errors so often that they would drown out the "
            "other kinds.",
            kind=readings.kind.name,
            factor=fit.widening,
        )


def _about_outputs(fit: KindFit, has_mistake: bool, *, has_truth: bool) -> Iterator[Finding]:
    readings = fit.readings
    kind = readings.kind
    # A mistake, or too few readings, has its own warning, which says more.
    may_doubt = not has_mistake and len(readings) >= _FEW_READINGS
    scatters = np.median(np.abs(readings.deviations()), axis=0)
    for output, output_fit, scatter in zip(kind.outputs, fit.outputs, scatters, strict=True):
        if may_doubt and _explains_little(kind, output_fit, scatter, has_truth=has_truth):
            yield Finding(
                "model-explains-little",
                f"the model explains little of {readings.whose} ({output.name}), and no usual "
                "mistake explains more. Check the sensors' names and places, and that all the "
                "files are of one target.",
                kind=kind.name,
                output=output.name,
            )
        if output_fit.residuals.model_has_sigma:
            yield from _about_a_users_sigma(kind, output.name, output_fit)


def _explains_little(kind: Kind, fit: OutputFit, scatter: float, *, has_truth: bool) -> bool:
    """`scatter` is that of the readings about their median, with no model at all."""
    if fit.noise.outliers > _MOST_OUTLIERS:
        return True
    if fit.residuals.gain == "path loss":  # signal strengths are often mostly noise
        return False
    scatter_left = float(np.median(np.abs(fit.noise.error)))
    if not scatter_left > _MOST_UNEXPLAINED * scatter:
        return False
    # A target that stays put leaves nothing to explain. But without a truth, the track that is
    # fitted to mere noise stays put too. It is then an excuse only for sensors of the position.
    target_moves = bool(np.std(fit.residuals.predicted) > scatter_left / 2)
    may_stay_put = has_truth or kind.is_all(lambda model: model.reads_anywhere)
    return target_moves or not may_stay_put


def _about_a_users_sigma(kind: Kind, output: str, fit: OutputFit) -> Iterator[Finding]:
    in_sigmas = fit.noise.error / fit.noise.reading_sigma
    factor = MEDIAN_TO_SIGMA * float(np.median(np.abs(in_sigmas)))
    if abs(math.log(factor + TINY)) > math.log(_SIGMA_MISMATCH):
        yield Finding(
            "model-sigma-mismatch",
            f"{kind.key('model')} gives its own sigma, which a fit cannot change. The "
            f"{output} scatters {factor:.3g} times as much: multiply it by that.",
            kind=kind.name,
            output=output,
            factor=factor,
        )


def _about_near_fields(estimate: Estimate) -> Iterator[Finding]:
    """The fit lowers a default near_field by itself, but leaves one that the user has stated."""
    for parameter, log_factor in estimate.values.items():
        if parameter.name == "near_field" and log_factor < math.log(_SMALLER_NEAR_FIELD):
            kind = estimate.recorded.kind(parameter.kind).kind
            if not kind.is_default("near_field") and refutes(estimate, parameter):
                fitted = kind.keys.near_field * math.exp(log_factor)
                yield Finding(
                    "near-field-too-large",
                    f"{kind.key('near_field')} = {kind.keys.near_field:g} alone is more noise than "
                    f"the readings have, so {kind.key('sigma')} comes out too small and the bound "
                    f"too large. Set it to {fitted:.1g}, and fit again.",
                    key=kind.key("near_field"),
                    value=fitted,
                )
