"""What the summary of a fit holds. docs/fit.md explains its keys."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from dnode.calibration.diagnosis.hypotheses import Cause
from dnode.calibration.fit.fitted import KindFit
from dnode.calibration.fit.held_out import Fit, Score
from dnode.calibration.fit.rounding import rounded
from dnode.calibration.fit.scenarios import Written
from dnode.calibration.fit.usable import Recording
from dnode.calibration.fit.without_truth.from_readings import FromReadings
from dnode.calibration.fit.without_truth.standard_errors import StandardErrors, standard_errors
from dnode.calibration.fit.without_truth.undetermined import undetermined
from dnode.calibration.inference.association import Association
from dnode.common.findings import Finding, summary_entries
from dnode.runtime.planning.deployment import Deployment


def summarise(
    recording: Recording,
    association: Association,
    fit: Fit,
    written: Written,
    *,
    score: Score | None,
    mistakes: Sequence[Cause],
    warnings: Sequence[Finding],
) -> dict[str, Any]:
    deployment, world, whole = recording
    kinds = fit.fitted.kinds
    errors = StandardErrors(of_keys={}, of_sensors={})
    left_as_given = []
    if isinstance(fit, FromReadings):
        errors = standard_errors(fit)
        left_as_given = undetermined(fit.maximum)
    errors_of_keys = errors.of_keys | _errors_of_rates(deployment, association)

    summary: dict[str, Any] = {
        "steps": len(world.time),
        "readings": sum(len(kind.readings) for kind in kinds),
    }
    if world.origin:
        summary["origin"] = list(world.origin)
    return summary | {
        "has_truth": whole.truth is not None,
        "slip": _slip(mistakes[0]) if mistakes else None,
        "target": written.target,
        "fusion": written.fusion,
        "kinds": [_kind_entry(kind, written, errors.of_sensors) for kind in kinds],
        "standard_errors": rounded(dict(sorted(errors_of_keys.items()))),
        "undetermined": left_as_given,
        "held_out": score,
        **summary_entries(warnings),
    }


def _slip(mistake: Cause) -> dict[str, Any]:
    """Without the `remedy`, as the fit sets such keys itself."""
    entries = asdict(mistake)
    del entries["remedy"]
    return entries


def _errors_of_rates(deployment: Deployment, association: Association) -> dict[str, float]:
    """The standard errors of `detection` and `clutter`, which a fit with a truth has too."""
    errors = {}
    for name, rates in association.rates.items():
        kind = deployment.kinds[name]
        errors[kind.key("detection")] = rates.detection_error
        if kind.keys.clutter:
            errors[kind.key("clutter")] = rates.clutter_error
    return errors


def _kind_entry(fit: KindFit, written: Written, errors: Mapping[int, Any]) -> dict[str, Any]:
    """Its `keys` are as they are written. Each sensor's sigma is as measured, and not widened."""
    kind = fit.readings.kind
    table = written.table
    counts = np.bincount(fit.outputs[0].residuals.sensor).tolist()
    sensors = [
        {
            "sensor": table.names[row],
            "readings": counts[index],
            "sigma": rounded([float(output.noise.sigma[index]) for output in fit.outputs]),
            "bias": rounded(table.bias[row, : len(fit.outputs)].tolist()),
            "scale": round(float(table.scale[row]), 6),
            "standard_errors": rounded(errors.get(row, {})),
        }
        for index, row in enumerate(fit.rows)
    ]
    return {
        "kind": kind.name,
        "outputs": [output.name for output in kind.outputs],
        "keys": {kind.key(name): value for name, value in written.by_kind[kind.name].items()},
        "widening": rounded(fit.widening),
        "sensors": sensors,
    }
