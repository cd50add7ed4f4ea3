"""A scenario's target and sensors as models: all that a bound needs, with or without a study."""

import math
from dataclasses import replace

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints
from dnode.errors import InputError
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import SensorTable, convention, read_walls
from dnode.inputs.usercode.model import UserModel, typical_spread
from dnode.inputs.usercode.sensor import Sensor, UserSensor
from dnode.method.filters.problem import Problem
from dnode.method.gaussian import Gaussian
from dnode.method.models.earth import Earth
from dnode.method.models.emission import EmissionTime, Nuisance
from dnode.method.models.geometry import RangeNoise
from dnode.method.models.sites import Label
from dnode.method.models.visibility import Visibility, Walls
from dnode.method.sensing.bank import Bank
from dnode.method.sensing.observation import ObservationModel
from dnode.method.sensing.sensor_set import SensorSet
from dnode.method.sensing.traits import Traits
from dnode.runtime.planning.kinds import Kind, stated_kinds
from dnode.runtime.planning.models import build_motion, build_space, trial_states, user_model
from dnode.runtime.planning.observing import observation_models
from dnode.runtime.planning.sensor_table import one_table, sensor_table, with_nodes

# From the prior's mean to where a user's sensor is tried, in the target's typical spreads.
_TRIAL_OFFSET = (6.0, -5.0)


class Deployment:
    """The sensor `table`, its `kinds`, their models as `sensors`, and the filters' `problem`.

    Its `scenario` has a network, even if the given one left that to dnode. Bad input raises
    InputError.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        target = scenario.target
        self.space = build_space(target)
        self._motion = build_motion(scenario)
        stated = self._tried_kinds()
        table = sensor_table(scenario, {name: kind.outputs for name, kind in stated.items()})
        if table.geodetic and table.origin:
            self.space = replace(self.space, earth=Earth(table.origin[0]))
        self.nodes_were_chosen = table.node is None
        self.scenario, self.table = with_nodes(scenario, table)
        # A kind that no sensor has may well be incomplete: [sensors] often only holds defaults.
        self.kinds = {name: stated[name] for name in dict.fromkeys(table.kind)}
        self.kind_by_sensor = [self.kinds[name] for name in table.kind]
        self.outputs = {
            name: kind.spanned_outputs() if name in self.kinds else kind.outputs
            for name, kind in stated.items()
        }

        # Of the target's own states. The emission time of arrival times comes right after them.
        self.states_read = self._states_read()
        timed = any(kind.timed for kind in self.kinds.values())
        self._nuisance = EmissionTime(self.states_read) if timed else Nuisance()
        self.walls = None
        self.warnings = list(table.warnings)  # about the files
        if scenario.area and scenario.area.walls is not None:
            source = one_table(scenario.area.walls)
            self.walls = Walls(read_walls(source, scenario.files, table.origin, self.warnings))
        self.sensors = self.sensor_set(self.table)
        self.problem = Problem(
            motion=self._motion,
            prior=Gaussian(np.array(target.centre), np.diag(np.square(target.std))),
            particles=scenario.filter.particles,
            axes=self.space.axes,
            traits=self.sensors.traits,
            auxiliary=scenario.bound.method == "auxiliary",
            nuisance=self._nuisance,
        )

    def sensor_set(self, table: SensorTable) -> SensorSet:
        """Of this table, or of another with the same kinds."""
        kinds = self.kinds.values()
        models: list[ObservationModel] = []
        for kind in kinds:
            visibility = self._visibility(kind)
            members = members_of(kind, table)
            models += observation_models(kind, members, table, visibility, self.states_read)
        # The key counts even for raw readings, so that a sweep over bits keeps one kind of filter.
        stated = Traits(following=any(kind.cells.centre == "prediction" for kind in kinds))

        references = self.reference_rows(table)
        has_user_models = any(kind.user for kind in kinds)
        has_fields_of_view = any(model.banks[0].visibility.field_of_view < 360 for model in models)
        return SensorSet(
            space=self.space,
            models=tuple(models),
            places=np.ascontiguousarray(table.position),
            outputs=max(len(kind.outputs) for kind in kinds),
            states_read=self.states_read + self._nuisance.count,
            traits=Traits.of_all([stated, *(model.traits for model in models)]),
            references=None if references is None else table.position[references],
            labels=list(map(Label, table.names, table.columns)) if has_user_models else (),
            headings=self.headings(table) if has_fields_of_view else None,
        )

    def models_of(self, kind: Kind) -> list[ObservationModel]:
        members = members_of(kind, self.table)
        return [model for model in self.sensors.models if model.banks[0].members[members].any()]

    def banks_of(self, kind: Kind) -> list[Bank]:
        return [bank for model in self.models_of(kind) for bank in model.banks]

    def headings(self, table: SensorTable) -> Floats:
        """The bearing that each sensor faces, which is where its own angles are 0."""
        return table.heading + convention(self.scenario.files)[0]

    def reference_rows(self, table: SensorTable) -> Ints | None:
        """Each sensor's reference for range differences: by default the first of its kind."""
        kinds = [kind for kind in self.kinds.values() if kind.differenced]
        rows = np.full(len(table.names), -1)
        for kind in kinds:
            members = members_of(kind, table)
            name = kind.keys.reference
            if name is not None and str(name) not in table.names:
                raise InputError(
                    f"{kind.key('reference')} is {name!r}, but no sensor has that name. Name one, "
                    f"such as {table.names[0]!r}."
                )
            rows[members] = members.argmax() if name is None else table.names.index(str(name))
        return rows if kinds else None

    def _states_read(self) -> int:
        kinds = self.kinds.values()
        states = len(self.scenario.target.std)
        read = max(kind.states_read(self.space.axes) for kind in kinds)
        if read > states:
            culprit = next(kind for kind in kinds if kind.reads_velocity)
            raise InputError(
                f"{culprit.key('model')} reads the velocity, but your motion model has only "
                f"{states} states. Give it the position and then the velocity, or use a built-in "
                "target.model."
            )
        return read

    def _tried_kinds(self) -> dict[str, Kind]:
        """All that the scenario states, with each user's model loaded and called once."""
        scenario = self.scenario
        models = {
            name: user_model(kind.keys.model, kind.keys.parameters)
            for name, kind in stated_kinds(scenario, {}).items()
            if not kind.measurements
        }
        circular = {name: _is_circular(model) for name, model in models.items()}
        kinds = stated_kinds(scenario, circular)
        if not models:
            return kinds
        # A model is tried on a real sensor, and only then is it known how many outputs it has.
        table = sensor_table(scenario, {name: kind.outputs for name, kind in kinds.items()})
        trial = trial_states(scenario.target)
        target = scenario.target
        scale = typical_spread(np.array(target.std), self._motion.covariance)
        for name in models.keys() & set(table.kind):
            row = table.kind.index(name)
            place = np.append(target.centre[:2] + scale[:2] * _TRIAL_OFFSET, table.position[row, 2])
            sensor = Sensor.at(place, self.space.axes, Label(table.names[row], table.columns[row]))
            tried = UserSensor(models[name], self.space, RangeNoise(), trial, scale, sensor)
            kinds[name] = kinds[name].with_model(tried)
        return kinds

    def _visibility(self, kind: Kind) -> Visibility:
        keys = kind.keys
        visibility = Visibility(
            self.space, keys.max_range or math.inf, keys.field_of_view or 360.0, self.walls
        )
        if keys.clutter and visibility.is_limited and self.scenario.bound.method == "auxiliary":
            raise InputError(
                'bound.method = "auxiliary" needs the curvature of the likelihood, but in clutter '
                'that jumps at the edge of what a sensor can see. Use "conditional".'
            )
        return visibility


def members_of(kind: Kind, table: SensorTable) -> Flags:
    return np.fromiter((name == kind.name for name in table.kind), bool, len(table.kind))


def _is_circular(model: UserModel) -> bool:
    with model.on_trial():
        return bool(getattr(model.instance, "circular", False))
