"""From a scenario with a recording to a fitted one, and its folder."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from dnode.analysis.fit.findings import (
    about_kind,
    about_mistake,
    kind_warnings,
    rounded,
    whose_readings,
)
from dnode.analysis.fit.motion import fit_motion
from dnode.analysis.fit.sensing import KindFit, balanced, fit_kind
from dnode.errors import InputError
from dnode.inputs.scenario.load import load_scenario
from dnode.inputs.scenario.schema import MOTION_MODELS, Scenario
from dnode.inputs.tables import Columns, SensorTable, rewritten_sensors
from dnode.runtime.diagnosis.mistakes import mistake_against_truth
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.fusion import allows_adaptive
from dnode.runtime.planning.residuals import KindReadings, TruePath, readings_by_kind, true_path
from dnode.runtime.planning.sensor_table import one_table
from dnode.runtime.planning.world import World
from dnode.runtime.store.products import products
from dnode.runtime.store.results import SCENARIO
from dnode.runtime.store.scenario_files import SENSORS, save_scenario, with_table

PLOT = "residuals.png"
_FEWEST, _MOST = 5, 200_000  # readings of a kind


def fit_scenario(stated: Scenario, out: Path | None, *, force: bool) -> dict[str, Any]:
    """The summary, with the fitted scenario under "scenario". It is saved if there is an `out`."""
    deployment, world, truth = _read(stated)
    by_kind = readings_by_kind(deployment, world)
    mistake = mistake_against_truth(by_kind, truth, stated.files)
    warnings = [*about_mistake(mistake), *deployment.table.warnings, *world.warnings]
    if mistake and mistake.delay:
        truth = replace(truth, seconds=truth.seconds + mistake.delay)
    usable = _usable(by_kind, truth, warnings)
    fits = balanced([fit_kind(recorded, truth, stated.dt) for recorded in usable])
    sensitivities = [output.sensitivity for each in fits for output in each.outputs]
    target, kept = fit_motion(truth, sensitivities, stated.dt, len(world.time))
    table = deployment.table
    for each in fits:
        table = each.calibrate(table)
    warnings += [*kept, *(text for each in fits for text in kind_warnings(each, mistake is None))]

    target = {key: rounded(value, places=key == "mean") for key, value in target.items()}
    keys = {each.recorded.kind.name: rounded(each.keys()) for each in fits}
    assert stated.recording is not None
    columns, files = rewritten_sensors(
        one_table(stated.sensors.file),
        stated.files,
        deployment.outputs,
        table,
        heights=stated.target.has_heights,
        where=stated.recording.where,
    )
    # The fitted prior counts from this origin, which would move with any change of the sensors.
    files = files.model_copy(update={"origin": table.origin})
    fitted = _with_keys(stated, target, keys).model_copy(update={"files": files})
    rule = _better_rule(stated)
    fitted = fitted.model_copy(update={"fusion": fitted.fusion.model_copy(update=rule)})
    in_memory = _checked(fitted, columns, table)
    summary = {
        "steps": len(world.time),
        "readings": sum(len(each.recorded) for each in fits),
        **({"origin": list(world.origin)} if world.origin else {}),
        "slip": mistake and asdict(mistake),
        "target": target,
        "fusion": rule,
        "kinds": [about_kind(each, keys[each.recorded.kind.name], table) for each in fits],
        "warnings": warnings,
    }
    if out is None:
        return {"command": "fit", **summary, "scenario": in_memory}
    stored = _save(out, fitted, columns, fits, summary, force)
    return stored | {"scenario": with_table(fitted, str(Path(out, SENSORS).resolve()))}


def _better_rule(stated: Scenario) -> dict[str, str]:
    """The keys of [fusion] to change: a rule that the user chose stays."""
    chosen = "method" in stated.fusion.model_fields_set
    return {"method": "adaptive"} if not chosen and allows_adaptive(stated) else {}


def _read(stated: Scenario) -> tuple[Deployment, World, TruePath]:
    if stated.recording is None or stated.recording.truth is None:
        missing = "recording.truth" if stated.recording else "[recording], with readings and truth"
        raise InputError(f"a fit compares recorded readings with the true path. Add {missing}.")
    # These are about to be fitted, so the keys that they need may still be missing.
    unset = {"outliers": 0.0, "correlated": 0.0}
    deployment = Deployment(_with_keys(stated, {}, dict.fromkeys(["", *stated.kinds], unset)))
    world = World(deployment)
    if (truth := true_path(deployment, world)) is None:
        raise InputError(
            "a fit needs the truth on every axis, at two times or more. Add rows to it, or if it "
            "lacks z, add that column or track in 2-D with target.height."
        )
    return deployment, world, truth


def _usable(
    by_kind: Sequence[KindReadings], truth: TruePath, warnings: list[str]
) -> list[KindReadings]:
    usable = []
    for recorded in by_kind:
        known = recorded.only(truth.covers(recorded.time))
        if len(known) > _MOST:  # from the start, as a sample would lose the correlation
            warnings.append(f"only the first {_MOST:,} of {whose_readings(recorded)} are used.")
            known = known.only(slice(_MOST))
        if len(known) < _FEWEST:
            warnings.append(
                f"too few of {whose_readings(recorded)} have a truth, so they are not fitted."
            )
            continue
        if truth.target.model not in MOTION_MODELS and known.reads_more_than_position(
            truth.states(known.time[:20])
        ):
            raise InputError(
                f"{recorded.kind.key('model')} reads states of your motion model that the truth "
                "does not give. Fit it with a built-in target.model, whose states the truth "
                "settles."
            )
        usable.append(known)
    if not usable:
        raise InputError(
            f"a fit needs {_FEWEST} or more readings at times that the truth covers. Check "
            "recording.start and steps, and that both files use one clock."
        )
    return usable


def _with_keys(
    scenario: Scenario, target: dict[str, Any], by_kind: dict[str, dict[str, Any]]
) -> Scenario:
    plain, kinds = dict(by_kind.get("", {})), {}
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


def _save(
    out: Path,
    fitted: Scenario,
    columns: Columns,
    fits: Sequence[KindFit],
    found: dict[str, Any],
    force: bool,
) -> dict[str, Any]:
    from dnode.analysis.fit.plot import plot_residuals

    with products(out, "fit", (SCENARIO, SENSORS, PLOT), force=force) as (draft, summary):
        found["warnings"] += save_scenario(draft, with_table(fitted, SENSORS), {SENSORS: columns})
        plot_residuals(draft / PLOT, fits)
        summary |= found
    return summary
