"""The user's scenario with a fit's values in it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dnode.calibration.fit.fitted import Fitted, range_key
from dnode.calibration.fit.prior import prior_before
from dnode.calibration.fit.rounding import rounded, rounded_place
from dnode.calibration.inference.association import Association
from dnode.errors import InputError
from dnode.inputs.scenario.load import load_scenario
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import Columns, FileFormat, SensorTable, rewritten_sensors
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.fusion import allows_adaptive
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.residuals import TruePath
from dnode.runtime.planning.sensor_table import one_table
from dnode.runtime.store.scenario_files import with_table

_NUMERIC_COLUMNS = ("position", "sigma", "bias", "scale", "heading", "bits", "node")
_READ_BACK_TOLERANCE = 1e-5  # relative


class Written(NamedTuple):
    scenario: Scenario  # with its sensor table in memory
    columns: Columns  # the cells of that table, in the user's units
    table: SensorTable  # what those cells mean
    # The keys that were changed:
    target: dict[str, Any]
    fusion: dict[str, str]
    by_kind: dict[str, dict[str, Any]]


@dataclass(frozen=True)
class ScenarioWriter:
    """It writes the whole recording's fit, and also that for each held-out block."""

    stated: Scenario
    deployment: Deployment
    association: Association
    path: TruePath  # the truth, or the smoothed track
    steps: int  # that were fitted

    def write(self, fitted: Fitted, first_step: int) -> Written:
        """With the prior for a run that starts at `first_step`, which counts from 0."""
        table = self.deployment.table
        by_kind = {}
        for fit in fitted.kinds:
            kind = fit.readings.kind
            table = fit.calibrate(table)
            by_kind[kind.name] = rounded(fit.keys() | self._scan_keys(kind))
        target = self._target_keys(fitted, first_step)
        fusion = self._fusion_keys()
        columns, files = self._in_users_format(table)

        sections = {"files": files, "fusion": self.stated.fusion.model_copy(update=fusion)}
        scenario = with_keys(self.stated, target, by_kind).model_copy(update=sections)
        scenario = _with_checked_table(scenario, columns, meant=table)
        return Written(scenario, columns, table, target=target, fusion=fusion, by_kind=by_kind)

    def _target_keys(self, fitted: Fitted, first_step: int) -> dict[str, Any]:
        stated = self.stated.target
        noise = np.broadcast_to(fitted.motion.get("noise", stated.noise), stated.dimensions)
        prior = prior_before(
            first_step,
            self.path,
            noise=noise,
            position_error=fitted.position_error,
            dt=self.stated.dt,
            steps=self.steps,
        )
        return {
            **rounded(fitted.motion),
            "mean": rounded_place(prior.mean),
            "std": rounded(prior.std),
        }

    def _scan_keys(self, kind: Kind) -> dict[str, Any]:
        """For a kind that may miss the target."""
        rates = self.association.rates.get(kind.name)
        if rates is None:
            return {}
        keys: dict[str, Any] = {"detection": rates.detection}
        if kind.keys.clutter:
            keys["clutter"] = rates.clutter
            keys["outliers"] = 0.0  # in clutter, a reading that is far off is a false one
            if not all(kind.each("range")):  # the density holds for the range that it was fitted on
                keys["range"] = range_key(self.association.spans[kind.name])
        return keys

    def _fusion_keys(self) -> dict[str, str]:
        user_chose = "method" in self.stated.fusion.model_fields_set
        if user_chose or not allows_adaptive(self.stated):
            return {}
        return {"method": "adaptive"}

    def _in_users_format(self, table: SensorTable) -> tuple[Columns, FileFormat]:
        """The cells of the sensor table, and the [files] keys that read them."""
        stated = self.stated
        assert stated.recording is not None
        columns, files = rewritten_sensors(
            one_table(stated.sensors.file),
            stated.files,
            self.deployment.outputs,
            table,
            heights=stated.target.has_heights,
            where=stated.recording.where,
        )
        # The fitted prior counts from this origin, which would move with any change of the sensors.
        return columns, files.model_copy(update={"origin": table.origin})


def with_keys(
    scenario: Scenario, target: dict[str, Any], by_kind: dict[str, dict[str, Any]]
) -> Scenario:
    """The kind "" stands for the sensors of [sensors], whose range is a key of [quantizer]."""
    of_sensors = dict(by_kind.get("", {}))
    of_quantizer = {}
    if "range" in of_sensors:
        of_quantizer["range"] = of_sensors.pop("range")

    kinds = {}
    for name, kind in scenario.kinds.items():
        # What a kind took from [sensors] must not change with the fit of other sensors.
        before, _ = kind.over(scenario.sensors, scenario.quantizer)
        kept = {key: getattr(before, key) for key in of_sensors}
        if "correlation_time" in kept:  # None would be filled from [sensors] again
            kept["correlation_time"] = before.correlation_time or scenario.dt
        kinds[name] = kind.model_copy(update=kept | by_kind.get(name, {}))
    sections = {
        "target": scenario.target.model_copy(update=target),
        "sensors": scenario.sensors.model_copy(update=of_sensors),
        "quantizer": scenario.quantizer.model_copy(update=of_quantizer),
        "kinds": kinds,
    }
    return load_scenario(scenario.model_copy(update=sections))


def _with_checked_table(scenario: Scenario, columns: Columns, meant: SensorTable) -> Scenario:
    """The scenario with its table in memory, once that has read back as it was meant."""
    import pandas as pd

    scenario = with_table(scenario, pd.DataFrame(columns))
    advice = "Save it as plain CSV with a header, name its columns by that, and fit again."
    try:
        read_back = Deployment(scenario).table
    except InputError as error:
        raise InputError(f"the sensor table cannot be rewritten ({error}). {advice}") from None
    if not _mean_the_same(read_back, meant):
        raise InputError(f"the sensor table would change its meaning when rewritten. {advice}")
    return scenario


def _mean_the_same(one: SensorTable, other: SensorTable) -> bool:
    if one.names != other.names or one.kind != other.kind:
        return False
    pairs = [(getattr(one, name), getattr(other, name)) for name in _NUMERIC_COLUMNS]
    return all(np.allclose(*pair, rtol=_READ_BACK_TOLERANCE, equal_nan=True) for pair in pairs)
