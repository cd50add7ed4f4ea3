"""The fit's score of itself: each block of the recording is tracked with a fit of the others.

The block's error is set against the forecast of that very run. Without a truth, the error is taken
against tracks that the target might have had, given all the readings. That is the error to expect
if the model holds, and it cannot show what the model leaves out.

The ratios are taken as log-normal. Their scatter between the blocks, and between those tracks,
gives the range for one more such block. For K blocks, and the error e over all of them, it is

    exp(mean(log e) +- t sqrt((1 + 1 / K) var(log ratio) + var(log e))),

where t is Student's quantile for K - 1 degrees of freedom. Each variance is over blocks and over
tracks, in that order.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.fit.against_truth import AgainstTruth
from dnode.calibration.fit.from_readings import FromReadings
from dnode.calibration.fit.sensing import Fitted
from dnode.common.arrays import Floats, Ints
from dnode.inputs.scenario.schema import Scenario
from dnode.method.linalg import position_bound
from dnode.runtime.planning.study import Study
from dnode.runtime.transport.local import LocalTransport

BLOCKS, FEWEST_STEPS = 5, 8  # the latter have readings, in each block
PROBABILITY = 0.9
_NODE_STEPS, _SHORTEST = 2000, 100  # that are tracked of a block; more only cost time


class Block(NamedTuple):
    first_step: int  # from 1
    steps: int
    errors: Floats  # against each track that might be the true one
    forecast: float
    nis: float


def held_out(
    fit: AgainstTruth | FromReadings,
    scenario_of: Callable[[Fitted, int], Scenario],
    on_round: Callable[[], object],
) -> dict[str, Any] | None:
    """`scenario_of` starts at a step. None if the recording is too short."""
    read = np.unique(np.concatenate([own.step for own in fit.recorded.by_kind]))
    if len(read) < BLOCKS * FEWEST_STEPS:
        return None
    blocks = []
    for steps in np.array_split(read, BLOCKS):
        first = int(steps[0])
        stop = int(steps[-1]) + 1
        scenario = scenario_of(fit.without(first, stop, on_round), first)
        stop = min(stop, first + max(_NODE_STEPS // scenario.network.nodes, _SHORTEST))
        blocks.append(_tracked(fit, scenario, np.arange(first, stop), on_round))
    return _score(blocks)


def _tracked(
    fit: AgainstTruth | FromReadings,
    scenario: Scenario,
    steps: Ints,
    on_round: Callable[[], object],
) -> Block:
    study = Study(scenario, transport := LocalTransport())
    tasks = study.tasks([1], slice(int(steps[0]), int(steps[-1]) + 1), on_step=on_round)
    records = [each.result.records for each in transport.run([tasks], scenario.network.timeout)[0]]
    axes = study.problem.axes
    seconds = fit.recorded.seconds[steps]
    own = records[0]
    off = (own["estimate"][0] - fit.path.states(seconds)[..., 0])[:, :axes]
    squares = ((off + fit.path_errors[:, steps]) ** 2).sum(axis=2)
    forecast = (
        own["forecast"][0] if "forecast" in own else position_bound(own["global_fim"][0], axes)
    )
    known = fit.path.covers(seconds) | ~fit.path.covers(seconds).any()
    error = np.sqrt(squares[:, known].mean(axis=1))
    inliers, surprise = np.sum([each["innovations"].sum(axis=(0, 1, 2)) for each in records], 0)
    nis = float(surprise / max(inliers, 1e-9))
    return Block(
        int(steps[0]) + 1, len(steps), error, math.sqrt((forecast[known] ** 2).mean()), nis
    )


def _score(blocks: Sequence[Block]) -> dict[str, Any]:
    from scipy.special import stdtrit

    _, steps, errors, forecasts, nis = (np.array(each) for each in zip(*blocks, strict=True))
    pooled = np.sqrt(np.average(errors**2, axis=0, weights=steps))
    error = _root_mean(pooled)
    forecast = math.sqrt(np.average(forecasts**2, weights=steps))
    between = np.log(errors / forecasts[:, None]).var(axis=0, ddof=1).mean() * (1 + 1 / len(blocks))
    half = stdtrit(len(blocks) - 1, (1 + PROBABILITY) / 2) * math.sqrt(
        between + np.log(pooled).var()
    )
    return {
        "error": error,
        "forecast": forecast,
        "ratio": error / forecast,
        "range": np.exp(np.log(pooled).mean() + np.array([-half, half])).tolist(),
        "nis": float(np.average(nis, weights=steps)),
        "blocks": [
            {
                "first_step": first,
                "steps": count,
                "error": _root_mean(each),
                "forecast": own,
                "nis": check,
            }
            for first, count, each, own, check in blocks
        ],
    }


def _root_mean(errors: Floats) -> float:
    return math.sqrt((errors**2).mean())
