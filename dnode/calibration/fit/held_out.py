"""The fit's score of itself, on readings that it has not seen.

A fit flatters itself on the data that it was fitted to. So the recording is cut into K blocks, and
each is tracked with a fit of the others, under the user's own network and quantizer. The block's
root mean square error is set against the forecast of that very run.

Without a truth, the error is taken against several tracks that the target might have had, given
all the readings. That is the error to expect if the model holds, and it cannot show what the model
leaves out. A truth counts as one such track.

The score also gives a range for the error of one more block. Let e_j be the error over all blocks
against track j, and r_kj the ratio of block k's error against that track to its forecast. The
ratios are taken as log-normal, which gives the prediction interval

    exp(mean(log e) +- t sqrt((1 + 1 / K) var(log r) + var(log e))).

Here t is Student's quantile for K - 1 degrees of freedom. var(log r) is over the blocks, and then
averaged over the tracks. mean(log e) and var(log e) are over the tracks.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.fit.scenarios import ScenarioWriter
from dnode.calibration.fit.with_truth.against_truth import AgainstTruth
from dnode.calibration.fit.without_truth.from_readings import FromReadings
from dnode.common.arrays import Arrays, Floats, Ints
from dnode.inputs.scenario.schema import Scenario
from dnode.method.linalg import position_bound
from dnode.runtime.planning.study import Study
from dnode.runtime.transport.local import LocalTransport

_BLOCKS = 5  # K
FEWEST_STEPS = 8 * _BLOCKS  # that have a reading
PROBABILITY = 0.9  # that the range holds the error of one more block
# Of a long block only the start is tracked, as more would only cost time.
_MOST_NODE_STEPS = 2000  # steps times nodes
_LEAST_CUT = 100  # steps: no block is cut shorter, however many nodes there are
_NO_INLIERS = 1e-9  # a floor under their count

Fit = AgainstTruth | FromReadings
Score = dict[str, Any]  # as the summary has it under "held_out"


class _Block(NamedTuple):
    first_step: int  # from 1
    steps: int
    errors: Floats  # against each track that might be the true one
    forecast: float
    nis: float


def held_out(fit: Fit, writer: ScenarioWriter, on_round: Callable[[], object]) -> Score | None:
    """None if the recording is too short."""
    steps_read = np.unique(np.concatenate([readings.step for readings in fit.recorded.by_kind]))
    if len(steps_read) < FEWEST_STEPS:
        return None
    blocks = []
    for steps in np.array_split(steps_read, _BLOCKS):
        first = int(steps[0])
        stop = int(steps[-1]) + 1
        of_the_others = fit.without(first, stop, on_round)
        scenario = writer.write(of_the_others, first_step=first).scenario

        longest = max(_MOST_NODE_STEPS // scenario.network.nodes, _LEAST_CUT)
        stop = min(stop, first + longest)
        by_node = _tracked(scenario, slice(first, stop), on_round)
        blocks.append(_judged(fit, np.arange(first, stop), by_node))
    return _score(blocks)


def _tracked(scenario: Scenario, steps: slice, on_step: Callable[[], object]) -> list[Arrays]:
    """Each node's records of one run over these steps, in this process."""
    transport = LocalTransport()
    tasks = Study(scenario, transport).tasks([1], steps, on_step=on_step)
    finished = transport.run([tasks], scenario.network.timeout)[0]
    return [node.result.records for node in finished]


def _judged(fit: Fit, steps: Ints, by_node: Sequence[Arrays]) -> _Block:
    """The error and the forecast are node 0's. The NIS is over all the nodes' readings."""
    axes = fit.recorded.target.dimensions
    records = by_node[0]
    seconds = fit.recorded.seconds[steps]
    scored = fit.path.covers(seconds)
    if not scored.any():  # the path between its samples is all there is to go by
        scored = ~scored

    off_the_path = (records["estimate"][0] - fit.path.states(seconds)[..., 0])[:, :axes]
    off_each_track = off_the_path + fit.path_errors[:, steps]
    squares = (off_each_track**2).sum(axis=2)
    if "forecast" in records:
        forecast = records["forecast"][0]
    else:  # the noise is white
        forecast = position_bound(records["global_fim"][0], axes)

    tallies = [node["innovations"].sum(axis=(0, 1, 2)) for node in by_node]
    inliers, normalised_squares = np.sum(tallies, axis=0)
    return _Block(
        first_step=int(steps[0]) + 1,
        steps=len(steps),
        errors=np.sqrt(squares[:, scored].mean(axis=1)),
        forecast=_root_mean_square(forecast[scored]),
        nis=float(normalised_squares / max(inliers, _NO_INLIERS)),
    )


def _score(blocks: Sequence[_Block]) -> Score:
    steps = np.array([block.steps for block in blocks])
    errors = np.array([block.errors for block in blocks])  # (blocks, tracks)
    forecasts = np.array([block.forecast for block in blocks])

    by_track = np.sqrt(np.average(errors**2, axis=0, weights=steps))
    error = _root_mean_square(by_track)
    forecast = math.sqrt(np.average(forecasts**2, weights=steps))
    return {
        "error": error,
        "forecast": forecast,
        "ratio": error / forecast,
        "range": _range(by_track, ratios=errors / forecasts[:, None]),
        "nis": float(np.average([block.nis for block in blocks], weights=steps)),
        "blocks": [
            {
                "first_step": block.first_step,
                "steps": block.steps,
                "error": _root_mean_square(block.errors),
                "forecast": block.forecast,
                "nis": block.nis,
            }
            for block in blocks
        ],
    }


def _range(errors: Floats, ratios: Floats) -> list[float]:
    """From e (tracks) and r (blocks, tracks)."""
    from scipy.special import stdtrit

    blocks = len(ratios)
    log_errors = np.log(errors)
    between_blocks = np.log(ratios).var(axis=0, ddof=1).mean()
    variance = between_blocks * (1 + 1 / blocks) + log_errors.var()
    half_width = stdtrit(blocks - 1, (1 + PROBABILITY) / 2) * math.sqrt(variance)
    ends: list[float] = np.exp(log_errors.mean() + np.array([-half_width, half_width])).tolist()
    return ends


def _root_mean_square(values: Floats) -> float:
    return math.sqrt((values**2).mean())
