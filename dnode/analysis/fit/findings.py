"""What the summary of a fit says, and warns of."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dnode.analysis.fit.sensing import KindFit
from dnode.inputs.tables import SensorTable
from dnode.runtime.diagnosis.clock_offset import spread
from dnode.runtime.diagnosis.mistakes import Mistake
from dnode.runtime.planning.residuals import MEDIAN_TO_SIGMA, KindReadings

_FEW = 100  # readings of a kind


def about_mistake(mistake: Mistake | None) -> Iterator[str]:
    if mistake and mistake.delay:
        yield f"{mistake.advice} The fit allows for that, but a run's RMSE does not until you do."
    elif mistake:
        yield f"the fit is not to be trusted, as {mistake.advice} Then fit again."


def whose_readings(recorded: KindReadings) -> str:
    return (
        f"the readings of the kind {recorded.kind.name!r}" if recorded.kind.name else "the readings"
    )


def kind_warnings(found: KindFit, no_mistake: bool) -> Iterator[str]:
    recorded, whose = found.recorded, whose_readings(found.recorded)
    if len(recorded) < _FEW:
        yield f"only {len(recorded)} of {whose} have a truth, so their fit is rough."
    if found.widening > 1:
        yield (
            f"{recorded.kind.key('sigma')} is written {found.widening:.3g} times as large as "
            "measured. These readings repeat their errors so often that they would drown out the "
            "other kinds."
        )
    for output, varies, (residuals, noise, *_) in zip(
        recorded.kind.outputs, spread(recorded), found.outputs, strict=True
    ):
        scatter = float(np.median(np.abs(noise.left)))
        moves = np.std(residuals.predicted) > scatter / 2  # else there is nothing to explain
        lost = scatter > 0.8 * varies and moves and output.gain != "path loss"
        if no_mistake and len(recorded) >= _FEW and (lost or noise.outliers > 0.4):
            yield (
                f"the model explains little of {whose} ({output.name}), and no usual mistake "
                "explains more. Check the sensors' names and places, and that the truth is of "
                "this target."
            )
        ratio = MEDIAN_TO_SIGMA * float(np.median(np.abs(noise.left / noise.spread)))
        if residuals.user_sigma and abs(math.log(ratio + 1e-300)) > math.log(1.2):
            yield (
                f"{recorded.kind.key('model')} gives its own sigma, which a fit cannot change. The "
                f"{output.name} scatters {ratio:.3g} times as much: multiply it by that."
            )


def rounded(value: Any, *, places: bool = False) -> Any:
    """To four digits, or to a tenth of a millimetre. Ranges are round already."""
    if isinstance(value, dict):
        return {key: each if key == "range" else rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [rounded(each, places=places) for each in value]
    return round(value, 4) + 0.0 if places else float(f"{value:.4g}")


def about_kind(found: KindFit, keys: dict[str, Any], table: SensorTable) -> dict[str, Any]:
    kind, outputs = found.recorded.kind, len(found.outputs)
    counts = np.bincount(found.outputs[0].residuals.sensor).tolist()
    sensors = [
        {
            "sensor": table.names[row],
            "readings": counts[index],
            "sigma": rounded([float(output.noise.sigma[index]) for output in found.outputs]),
            "bias": rounded(table.bias[row, :outputs].tolist()),
            "scale": round(float(table.scale[row]), 6),
        }
        for index, row in enumerate(found.rows)
    ]
    return {
        "kind": kind.name,
        "outputs": [output.name for output in kind.outputs],
        "keys": {kind.key(name): value for name, value in keys.items()},
        "widening": rounded(found.widening),
        "sensors": sensors,
    }
