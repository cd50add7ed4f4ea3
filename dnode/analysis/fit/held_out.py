"""The fit's score of itself: each block of the recording is tracked with a fit of the others.

The block's error is set against the forecast of that very run. Without a truth, the error is that
against the track smoothed from all the readings, together with that track's own uncertainty. This
is the error to expect if the model holds, and it cannot show what the model leaves out.

The ratios are taken as log-normal, and their scatter gives the range for one more such block.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dnode.analysis.fit.against_truth import AgainstTruth
from dnode.analysis.fit.from_readings import FromReadings
from dnode.analysis.fit.sensing import Fitted
from dnode.common.arrays import Ints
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
    error: float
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
        first, stop = int(steps[0]), int(steps[-1]) + 1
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
    axes, seconds, own = study.problem.axes, fit.recorded.seconds[steps], records[0]
    squares = ((own["estimate"][0] - fit.path.states(seconds)[..., 0])[:, :axes] ** 2).sum(axis=1)
    forecast = (
        own["forecast"][0] if "forecast" in own else position_bound(own["global_fim"][0], axes)
    )
    known = fit.path.covers(seconds) | ~fit.path.covers(seconds).any()
    error = math.sqrt((squares + fit.uncertainty()[steps])[known].mean())
    inliers, surprise = np.sum([each["innovations"].sum(axis=(0, 1, 2)) for each in records], 0)
    nis = float(surprise / max(inliers, 1e-9))
    return Block(
        int(steps[0]) + 1, len(steps), error, math.sqrt((forecast[known] ** 2).mean()), nis
    )


def _score(blocks: Sequence[Block]) -> dict[str, Any]:
    from scipy.special import stdtrit

    _, steps, errors, forecasts, nis = np.transpose(blocks)
    error, forecast = (
        math.sqrt(np.average(each**2, weights=steps)) for each in (errors, forecasts)
    )
    ratios = np.log(errors / forecasts)
    half = (
        stdtrit(len(ratios) - 1, (1 + PROBABILITY) / 2)
        * ratios.std(ddof=1)
        * math.sqrt(1 + 1 / len(ratios))
    )
    return {
        "error": error,
        "forecast": forecast,
        "ratio": error / forecast,
        "range": [error * math.exp(-half), error * math.exp(half)],
        "nis": float(np.average(nis, weights=steps)),
        "blocks": [block._asdict() for block in blocks],
    }
