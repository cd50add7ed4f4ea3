"""Why readings contradicted a filter, or a track was lost: each usual cause is tested in turn."""

from collections.abc import Iterator, Sequence

import numpy as np

from dnode.common.arrays import Floats, Ints
from dnode.errors import InputError, RunError
from dnode.inputs.scenario.schema import MOTION_MODELS
from dnode.runtime.diagnosis.mistakes import mistake_against_truth, mistake_without_truth
from dnode.runtime.diagnosis.noise import TOO_NOISY, Residuals, about_noise, residuals_at, tolerance
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.position_fix import PositionFix, at_steps, spare_values
from dnode.runtime.planning.residuals import KindReadings, readings_by_kind, true_path
from dnode.runtime.planning.world import World
from dnode.runtime.world.simulation import Simulation

_READINGS, _STEPS, _STEPS_FOR_MISTAKES, _JUMPS = 5000, 120, 24, 10
_OFF_PRIOR = 4.0  # in sigmas
_TOO_AGILE = 25.0  # times target.noise


def likely_cause(deployment: Deployment, world: World) -> str | None:
    """What would explain signs of trouble, with the key to set."""
    if isinstance(source := world.source, Simulation):
        # Simulated readings follow their model, so only a given path can be at odds with it.
        path = source.course.path
        axes = deployment.problem.axes
        causes = [] if path is None else list(_about_path(deployment, path[1:, :axes]))
    else:
        try:
            causes = list(_about_recording(deployment, world))
        except (InputError, RunError):  # a user's model need not hold where no filter went
            return None
    return " Also, ".join(causes) or None


def _about_recording(deployment: Deployment, world: World) -> Iterator[str]:
    mean = np.array(deployment.scenario.target.centre, float)
    by_kind, truth = readings_by_kind(deployment, world), true_path(deployment, world)
    if truth is None or deployment.scenario.target.model not in MOTION_MODELS:
        by_kind = [recorded for recorded in by_kind if recorded.reads_only_position(mean)]
    if not by_kind:
        return
    if truth is None:
        yield from _without_truth(deployment, by_kind, mean)
        return
    mistake = mistake_against_truth(by_kind, truth, deployment.scenario.files)
    if mistake and not mistake.delay:
        yield mistake.advice
        return
    # The filter never sees the truth, so its clock cannot explain a contradiction.
    truth = truth.changed(delay=mistake.delay if mistake else 0.0)
    times = world.time - world.time[0]
    path = truth.states(times)[:, : deployment.problem.axes, 0]
    path[~truth.covers(times)] = np.nan
    yield from _about_path(deployment, path)
    for recorded in by_kind:
        if len(known := recorded.only(truth.covers(recorded.time))):
            usual, odd = known.thinned(_READINGS), known.only(np.isin(known.step, _jumps(known)))
            residuals = [residuals_at(part, truth.states(part.time)) for part in (usual, odd)]
            yield from about_noise(recorded, *residuals)
    if mistake:
        yield mistake.advice


def _without_truth(
    deployment: Deployment, by_kind: Sequence[KindReadings], mean: Floats
) -> Iterator[str]:
    def some(count: int) -> list[KindReadings]:
        return at_steps(by_kind, steps[:: -(-len(steps) // count)])

    noise: list[str] = []
    if len(steps := np.flatnonzero(spare_values(by_kind) > 0)):
        jumps = np.intersect1d(steps, np.concatenate([_jumps(recorded) for recorded in by_kind]))
        usual, odd = (
            _fix_residuals(part, mean) for part in (some(_STEPS), at_steps(by_kind, jumps))
        )
        apart = any((residuals.scatter() > TOO_NOISY).any() for residuals in usual.values())
        files = deployment.scenario.files
        if apart and (mistake := mistake_without_truth(some(_STEPS_FOR_MISTAKES), mean, files)):
            yield mistake.advice
            return
        for recorded in by_kind:
            if (name := recorded.kind.name) in usual:
                noise += about_noise(recorded, usual[name], odd.get(name, usual[name]))
    yield from _about_first_readings(deployment, by_kind, mean)
    yield from noise


def _fix_residuals(by_kind: Sequence[KindReadings], mean: Floats) -> dict[str, Residuals]:
    if not by_kind:
        return {}
    fix = PositionFix(by_kind, mean)
    return {
        recorded.kind.name: Residuals(residual, tolerance(recorded, fix.states(index)), recorded)
        for index, (recorded, residual) in enumerate(zip(by_kind, fix.residuals(), strict=True))
    }


def _about_first_readings(
    deployment: Deployment, by_kind: Sequence[KindReadings], mean: Floats
) -> Iterator[str]:
    """Whether they fit some place, but none that the prior allows."""
    steps = np.unique(np.concatenate([recorded.step[:200] for recorded in by_kind]))[:3]
    first, (centre, spread) = at_steps(by_kind, steps), _prior_at(deployment, int(steps[-1]))
    allowed = centre + _OFF_PRIOR * np.outer([-1, 1], spread)

    def misfit(fix: PositionFix) -> Floats:
        squares, count = np.zeros((2, len(steps)))
        for index, recorded in enumerate(first):
            row = np.searchsorted(steps, recorded.step)
            np.add.at(
                squares, row, residuals_at(recorded, fix.states(index)).in_sigmas().mean(axis=1)
            )
            np.add.at(count, row, 1)
        return squares / count

    free = PositionFix(first, mean)
    if (misfit(PositionFix(first, mean, allowed)) > 2 * misfit(free) + TOO_NOISY).all():
        if (spare_values(first)[steps] >= 0).all():
            yield _move_prior("the first readings point to", np.median(free.places, axis=0))
        else:
            yield "the first readings fit no place near target.mean. Move it, or widen target.std."


def _prior_at(deployment: Deployment, step: int) -> tuple[Floats, Floats]:
    """The mean and spread of the position at a step, from 0, before any reading."""
    (mean, covariance), motion = deployment.problem.prior, deployment.problem.motion
    state = np.array(mean, float)[None, :, None]
    for _ in range(min(step + 1, 10_000)):
        move = motion.jacobian(state)[0, ..., 0]
        state, covariance = motion.move(state), move @ covariance @ move.T + motion.covariance
    axes = deployment.problem.axes
    return state[0, :axes, 0], np.sqrt(np.diag(covariance)[:axes])


def _move_prior(finding: str, place: Floats) -> str:
    at = ", ".join(f"{value:.1f}" for value in place)
    return (
        f"{finding} ({at}), far outside the prior. Start target.mean with that position, or "
        "widen target.std."
    )


def _about_path(deployment: Deployment, truth: Floats) -> Iterator[str]:
    """`truth` is the position at each step, or NaN."""
    known, target = np.flatnonzero(~np.isnan(truth).any(axis=1)), deployment.scenario.target
    if not len(known):
        return
    centre, spread = _prior_at(deployment, int(known[0]))
    if known[0] < 10_000 and (np.abs(truth[known[0]] - centre) > _OFF_PRIOR * spread).any():
        yield _move_prior("the target starts at", truth[known[0]])
    if target.model != "constant-velocity":
        return
    # A noisy truth seems to accelerate over short spans, so the least over several counts.
    densities = []
    for lag in (1, 2, 4, 8):
        bends = truth[2 * lag :] - 2 * truth[lag:-lag] + truth[: -2 * lag]
        if len(bends := bends[~np.isnan(bends[:, 0])]) > 6 * lag:
            densities.append(1.5 * np.mean(bends**2, axis=0) / (lag * deployment.scenario.dt) ** 3)
    allowed = _TOO_AGILE * np.array(target.noise) + 1e-9
    if len(densities) > 1 and (np.min(densities, axis=0) > allowed).any():
        yield (
            "the target changes speed or course far more than the motion model allows. Set "
            f"target.noise = {densities[-1].max():.2g}."
        )


def _jumps(recorded: KindReadings) -> Ints:
    """The steps at which a sensor's reading changed most: a rare outlier escapes a sample."""
    order = np.argsort(recorded.sensor, kind="stable")
    change = np.abs(recorded.only(order[1:]).less(recorded.value[order[:-1], :, None])[..., 0])
    size = (change / recorded.sigma[order[1:]]).max(axis=1) * (np.diff(recorded.sensor[order]) == 0)
    largest = np.argsort(size)[-_JUMPS:]
    return np.unique(recorded.step[np.r_[order[0], order[largest], order[largest + 1]]])
