"""The stated scenario with a fit's values in it."""

from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.fit.findings import rounded
from dnode.calibration.fit.motion import prior_before
from dnode.calibration.fit.sensing import Fitted
from dnode.calibration.inference.association import Association
from dnode.errors import InputError
from dnode.inputs.scenario.load import load_scenario
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import Columns, SensorTable, rewritten_sensors
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.fusion import allows_adaptive
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.residuals import TruePath
from dnode.runtime.planning.sensor_table import one_table
from dnode.runtime.store.scenario_files import with_table


class Written(NamedTuple):
    scenario: Scenario  # with its sensor table in memory
    columns: Columns  # the cells of that
    table: SensorTable  # and what they mean
    target: dict[str, Any]  # the keys that were changed
    fusion: dict[str, str]
    by_kind: dict[str, dict[str, Any]]


def written(
    stated: Scenario,
    deployment: Deployment,
    association: Association,
    path: TruePath,
    steps: int,
    fitted: Fitted,
    first: int,
) -> Written:
    """With the prior for a start at step `first`, from 0, of the `steps` of the `path`."""
    table = deployment.table
    for each in fitted.kinds:
        table = each.calibrate(table)
    noise = np.broadcast_to(
        fitted.motion.get("noise", stated.target.noise), stated.target.dimensions
    )
    target = fitted.motion | prior_before(first, path, noise, fitted.blur, stated.dt, steps)
    target = {key: rounded(value, places=key == "mean") for key, value in target.items()}
    by_kind = {
        each.recorded.kind.name: rounded(each.keys() | _scan_keys(each.recorded.kind, association))
        for each in fitted.kinds
    }
    assert stated.recording is not None
    columns, files = rewritten_sensors(
        one_table(stated.sensors.file),
        stated.files,
        deployment.outputs,
        table,
        heights=stated.target.has_heights,
        where=stated.recording.where,
    )
    # A rule that the user chose stays.
    free = "method" not in stated.fusion.model_fields_set and allows_adaptive(stated)
    rule = {"method": "adaptive"} if free else {}
    # The fitted prior counts from this origin, which would move with any change of the sensors.
    files = files.model_copy(update={"origin": table.origin})
    update = {"files": files, "fusion": stated.fusion.model_copy(update=rule)}
    scenario = with_keys(stated, target, by_kind).model_copy(update=update)
    return Written(_checked(scenario, columns, table), columns, table, target, rule, by_kind)


def _scan_keys(kind: Kind, association: Association) -> dict[str, Any]:
    if not (rates := association.rates.get(kind.name)):
        return {}
    if not kind.keys.clutter:
        return {"detection": rates.detection}
    keys: dict[str, Any] = {"detection": rates.detection, "clutter": rates.clutter, "outliers": 0.0}
    if not all(kind.each("range")):  # the density holds for that range alone
        spans = association.spans[kind.name]
        keys["range"] = spans[0] if len(spans) == 1 else spans
    return keys


def with_keys(
    scenario: Scenario, target: dict[str, Any], by_kind: dict[str, dict[str, Any]]
) -> Scenario:
    plain = dict(by_kind.get("", {}))
    kinds = {}
    cells = {"range": plain.pop("range")} if "range" in plain else {}
    for name, kind in scenario.kinds.items():
        # What a kind took from [sensors] must not change with the fit of other sensors.
        own, _ = kind.over(scenario.sensors, scenario.quantizer)
        kept = {key: getattr(own, key) for key in plain}
        if "correlation_time" in kept:
            kept["correlation_time"] = own.correlation_time or scenario.dt
        kinds[name] = kind.model_copy(update=kept | by_kind.get(name, {}))
    update = {
        "target": scenario.target.model_copy(update=target),
        "sensors": scenario.sensors.model_copy(update=plain),
        "quantizer": scenario.quantizer.model_copy(update=cells),
        "kinds": kinds,
    }
    return load_scenario(scenario.model_copy(update=update))


def _checked(fitted: Scenario, columns: Columns, meant: SensorTable) -> Scenario:
    """The scenario with its table in memory, once that has read back as it was meant."""
    import pandas as pd

    scenario = with_table(fitted, pd.DataFrame(columns))
    advice = "Save it as plain CSV with a header, name its columns by that, and fit again."
    try:
        read = Deployment(scenario).table
    except InputError as error:
        raise InputError(f"the sensor table cannot be rewritten ({error}). {advice}") from None
    same = (read.names, read.kind) == (meant.names, meant.kind) and all(
        np.allclose(getattr(read, name), getattr(meant, name), rtol=1e-5, equal_nan=True)
        for name in ("position", "sigma", "bias", "scale", "heading", "bits", "node")
    )
    if not same:
        raise InputError(f"the sensor table would change its meaning when rewritten. {advice}")
    return scenario
