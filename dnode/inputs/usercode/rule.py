"""A user's rule in plain NumPy, which sees one run at a time.

`contribute(particles, log_likelihood)` returns the numbers that the node adds to the sum.
`fuse(particles, total)` returns the network's log-likelihood, as a function of states.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dnode.common.arrays import Floats
from dnode.errors import InputError, RunError
from dnode.inputs.usercode.model import UserModel
from dnode.method.filters.particle import ParticleFilter, Trial
from dnode.method.filters.problem import Update
from dnode.method.fusion.estimator import Estimator
from dnode.method.fusion.rule import LocalResult, NodeContext, Rule, RuleSettings
from dnode.method.sensing.readings import Readings

StateFunction = Callable[[Floats], Floats]


@dataclass(frozen=True, kw_only=True)
class UserRuleSettings(RuleSettings):
    model: UserModel
    width: int  # the numbers that it contributes


class UserRule(Rule):
    even = True
    approximation = "a few numbers"
    needs_agreement = (
        "it may rely on all nodes holding the same particles; if it does not, give its class the "
        "attribute bears_faults = True"
    )
    fused: Estimator[ParticleFilter]

    def __init__(self, settings: RuleSettings, context: NodeContext) -> None:
        super().__init__(settings, context)
        assert isinstance(settings, UserRuleSettings)
        self._rule = settings.model
        self._width = settings.width

    @staticmethod
    def blocks(settings: RuleSettings) -> tuple[int, ...]:
        assert isinstance(settings, UserRuleSettings)
        return (settings.width,)

    def contribute(self, readings: Readings) -> LocalResult:
        particles = self.fused.filter.particles
        settings = self.settings

        def log_likelihood(row: int, state: Floats) -> Floats:
            state = np.array(state, dtype=np.float64, order="C")
            if state.ndim != 2 or len(state) != settings.states_read:
                raise InputError(
                    f"{self._rule.name} asked for the log-likelihood at shape {state.shape}. Pass "
                    f"{settings.states_read} rows, like the particles, and a column for each point."
                )
            own = readings.only(np.array([row]))
            values: Floats = own.log_likelihood(state[None])[0]
            return values

        values = [
            self._rule.call("contribute", (self._width,), cloud, partial(log_likelihood, row))
            for row, cloud in enumerate(particles[:, : settings.states_read])
        ]
        return LocalResult(np.array(values), readings.weigh(particles, self.fused.filter.weights))

    def update(self, total: Floats, information: Floats) -> Update:
        tracker = self.fused.filter
        read = self.settings.states_read
        pairs = zip(tracker.particles[:, :read], total, strict=True)
        functions = [_fused(self._rule, cloud, summed) for cloud, summed in pairs]

        def log_likelihood(trial: Trial) -> Floats:
            return np.array(
                [b * functions[row](x[:read]) for x, row, b in zip(*trial, strict=True)]
            )

        whole = Trial(tracker.particles, np.arange(len(total)), np.ones(len(total)))
        update = tracker.update(log_likelihood(whole), log_likelihood, information)
        self.repairs = {"partial_update": update.repaired}
        return update


def try_rule(rule: UserModel, cloud: Floats) -> tuple[int, bool]:
    """On a sample (states read, particles). Returns its width, and whether it bears faults."""
    log_likelihood = _sample_likelihood(cloud)
    with rule.on_trial():
        rule.require("contribute(particles, log_likelihood)", "fuse(particles, total)")
        shape = np.shape(rule.raw("contribute", cloud, log_likelihood))
        if len(shape) != 1 or not shape[0]:
            raise InputError(
                f"{rule.name}.contribute must return a flat array of the numbers to be summed, "
                f"but returned shape {shape}."
            )
        function = _fused(rule, cloud, rule.call("contribute", shape, cloud, log_likelihood))
        if not np.allclose(function(cloud[:, ::-1])[::-1], function(cloud)):
            raise InputError(
                f"the function that {rule.name}.fuse returns must work at any states, as sharp "
                "readings move the particles. To add log-likelihoods particle by particle, use "
                'fusion.method = "exact".'
            )
        return shape[0], bool(getattr(rule.instance, "bears_faults", False))


def rule_response(rule: UserModel, width: int, cloud: Floats) -> Floats:
    """All that it gives for a sample likelihood on a cloud (states read, particles)."""
    total = rule.call("contribute", (width,), cloud, _sample_likelihood(cloud))
    return np.append(total, _fused(rule, cloud, total)(cloud))


def _sample_likelihood(cloud: Floats) -> StateFunction:
    """Near a Gaussian's, but not quite, so that rules which fit one can be told apart."""
    centre = cloud.mean(axis=1, keepdims=True)
    spread = cloud.std(axis=1, keepdims=True)

    def log_likelihood(state: Floats) -> Floats:
        unit = (state - centre) / spread - 0.5
        return np.asarray((0.1 * np.sin(unit) - 0.5 * unit**2).sum(axis=0))

    return log_likelihood


def _fused(rule: UserModel, cloud: Floats, total: Floats) -> StateFunction:
    function = rule.raw("fuse", cloud, total)
    if not callable(function):
        raise InputError(
            f"{rule.name}.fuse must return the network's log-likelihood as a function of states, "
            f"but returned {type(function).__name__}."
        )

    def checked(state: Floats) -> Floats:
        values: Floats = rule.run(
            "the function that fuse returned",
            lambda: np.asarray(function(state.copy()), dtype=np.float64),
        )
        if values.shape != state.shape[1:] or not np.isfinite(values).all():
            raise RunError(
                f"the function from {rule.name}.fuse must give one finite number for each of the "
                f"{state.shape[1]} states. It gave shape {values.shape}, or NaN or infinity."
            )
        return values

    return checked
