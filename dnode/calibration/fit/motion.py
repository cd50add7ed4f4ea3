"""The process noise from the truth, and the prior from any path.

No real target has white acceleration: it is smooth over a moment, and its truth is noisy. So the
density is measured over the span of time that matters to the filter. For a density q, and a
position known to a variance r from one second's readings, a Kalman filter's error takes in the
accelerations below the frequency (q / r)^(1/4). A second difference of the truth over the span
1.9 (r / q)^(1/4) has the same bandwidth.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.fit.estimates import BLOCKS, SIGNIFICANT, blocks_of
from dnode.common.arrays import Flags, Floats
from dnode.common.findings import Finding
from dnode.inputs.scenario.schema import MOTION_MODELS
from dnode.runtime.planning.residuals import TruePath

_SPAN = 1.9
_TRIPLES = 20_000
_FEWEST_SAMPLES = 8
_WINDOW = 40  # values, over which the geometry is taken to stay the same
_LEAST_NOISE = 1e-8


class Sensitivity(NamedTuple):
    time: Floats
    gradient: Floats  # (values, axes): of each value by position, in sigmas for a metre


class _Bends(NamedTuple):
    """Over triples of the truth's samples."""

    density: Floats  # (triples, axes): what each says of q, with the truth's noise in it
    leak: Floats  # by how much a unit variance of that noise raises it
    turn: float  # the mean acceleration to the right


def fit_motion(
    truth: TruePath, sensitivities: Sequence[Sensitivity], dt: float, inside: Flags
) -> tuple[dict[str, Any], Floats, list[Finding]]:
    """From the truth's samples that are `inside`: keys of [target], a filter's error, warnings."""
    target = truth.target
    seconds = truth.seconds[inside]
    position = truth.position[inside]
    blur, gap = _blur(sensitivities, dt)
    keys: dict[str, Any] = {}
    noise = np.broadcast_to(target.noise, target.dimensions)
    warnings = []
    if target.model in MOTION_MODELS and len(seconds) < _FEWEST_SAMPLES:
        warnings.append(
            Finding(
                "too-few-truth-rows",
                f"the truth has only {len(seconds)} rows here, so target.noise is kept.",
                count=len(seconds),
            )
        )
    elif target.model in MOTION_MODELS:
        noise, turn = _densities(seconds, position, blur, gap, turning=target.model == "turn")
        keys["noise"] = noise.tolist() if np.ptp(noise) else float(noise[0])
        keys |= {"acceleration": turn} if target.model == "turn" else {}
    return keys, np.sqrt(math.sqrt(2) * noise**0.25 * blur**0.75), warnings


def prior_before(
    step: int, path: TruePath, noise: Floats, blur: Floats, dt: float, steps: int
) -> dict[str, list[float]]:
    """target.mean and target.std, which are of the state one step earlier. `step` is from 0."""
    target = path.target
    axes = path.target.dimensions
    wanted = (step - 1) * dt
    first = max(float(path.seconds[0]), wanted)
    window = max(dt, 2 * path.interval)
    start, later = path.states(np.array([first, first + window]))[:, :axes, 0]
    velocity = (later - start) / window
    late = first - wanted
    mean = (start - velocity * min(late, dt)).tolist()
    if target.model not in MOTION_MODELS:
        return {"mean": [*mean, *target.centre[axes:]], "std": list(target.std)}
    times = np.arange(max(float(path.seconds[0]), -dt), steps * dt + window, window)
    moved = np.diff(path.states(times)[:, :axes, 0], axis=0)
    speed = np.sqrt(np.mean(moved**2, axis=0) / window**2 + noise * dt) if len(moved) else 1.0
    speed = np.broadcast_to(speed, axes).copy()
    speed[:2] = math.sqrt(np.mean(speed[:2] ** 2))
    std = np.maximum([*np.hypot(2 * blur, speed * max(late, dt)), *speed], 1e-3)
    return {"mean": [*mean, *velocity.tolist()], "std": std.tolist()}


def _blur(sensitivities: Sequence[Sensitivity], dt: float) -> tuple[Floats, float]:
    """r for each axis, and the usual time between readings."""
    time, gradient = (np.concatenate(part) for part in zip(*sensitivities, strict=True))
    order = np.argsort(time, kind="stable")
    axes = gradient.shape[1]
    moments = np.unique(time)
    gap = float(np.median(np.diff(moments))) if len(moments) > 1 else dt
    size = min(max(_WINDOW, len(time) // len(moments)), len(time))
    windows = gradient[order[: len(time) // size * size]].reshape(-1, size, axes)
    information = windows.mT @ windows / ((np.ptp(time) + gap) * size / len(time))
    floor = 1e-6 * np.trace(information, axis1=1, axis2=2).mean() + 1e-12
    variances = np.linalg.inv(information + floor * np.eye(axes)).diagonal(axis1=1, axis2=2)
    blur = np.median(variances, axis=0)
    blur[:2] = np.median(variances[:, :2].mean(axis=1))
    return blur, gap


def _bends(seconds: Floats, position: Floats, lag: int, turning: bool) -> _Bends:
    middle = np.arange(lag, len(seconds) - lag)[:: len(seconds) // _TRIPLES + 1]
    before, after = (
        np.abs(seconds[middle + side] - seconds[middle])[:, None] for side in (-lag, lag)
    )
    came = (position[middle] - position[middle - lag]) / before
    went = (position[middle + lag] - position[middle]) / after
    change = went - came
    turn = 0.0
    if turning:
        heading = (came + went)[:, :2]
        right = heading[:, ::-1] * [1, -1] / (np.linalg.norm(heading, axis=1)[:, None] + 1e-12)
        right *= (before + after) / 2
        turn = float((right * change[:, :2]).sum() / ((right**2).sum() + 1e-300))
        change[:, :2] -= turn * right
    per_density = (before + after) / 3
    leak = before**-2 + (1 / before + 1 / after) ** 2 + after**-2
    density = change**2 / per_density
    # A glitch of the truth is no manoeuvre.
    density = np.minimum(density, 3 * np.percentile(density, 98, axis=0))
    return _Bends(density, leak / per_density, turn)


def _densities(
    seconds: Floats, position: Floats, blur: Floats, gap: float, *, turning: bool
) -> tuple[Floats, float]:
    interval = float(np.median(np.diff(seconds)))
    axes = position.shape[1]
    one, two = (_bends(seconds, position, lag, turning) for lag in (1, 2))
    jitter = (one.density.mean(axis=0) - two.density.mean(axis=0)).clip(min=0)
    jitter /= one.leak.mean() - two.leak.mean()

    longest = max(len(seconds) // 8, 1)
    shortest = min(max(round(gap / interval), 1), longest)
    noise = np.full(axes, np.nan)
    turn = one.turn
    for lag in np.unique(np.geomspace(shortest, longest, 40).round().astype(int)).tolist():
        bends = _bends(seconds, position, lag, turning)
        each = bends.density - bends.leak * jitter
        density = np.maximum(each.mean(axis=0), _LEAST_NOISE)
        if not _differ(each[:, 0] - each[:, 1], density, len(seconds) / lag):
            density[:2] = density[:2].mean()
        reached = (density * (lag * interval) ** 4 >= _SPAN**4 * blur) | (lag == longest)
        noise = np.where(np.isnan(noise) & reached, density, noise)
        if not np.isnan(noise).any():
            break
    return noise, turn


def _differ(differences: Floats, density: Floats, spans: float) -> bool:
    """Whether x and y clearly have densities of their own, as on a road. Else they share one."""
    if spans < 4 * BLOCKS or density[:2].max() < 2.5 * density[:2].min():
        return False
    block = blocks_of(np.arange(len(differences)))
    means = np.bincount(block, differences) / np.bincount(block)
    return bool(abs(means.mean()) > (SIGNIFICANT + 1) * means.std(ddof=1) / math.sqrt(BLOCKS))
