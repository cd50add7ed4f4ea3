"""A user's rule in plain NumPy, which sees one run at a time.

`contribute(particles, log_likelihood)` returns the numbers that the node adds to the sum.
`fuse(particles, total)` returns the network's log-likelihood, as a function of states.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dnode.common.arrays import Floats
from dnode.errors import InputError, RunError
from dnode.inputs.usercode.model import UserModel
from dnode.method.filters.particle import ParticleFilter
from dnode.method.filters.problem import Update
from dnode.method.filters.trials import Trial
from dnode.method.fusion.estimator import Estimator
from dnode.method.fusion.rule import LocalResult, NodeContext, Rule, RuleSettings
from dnode.method.sensing.readings import Readings

StateFunction = Callable[[Floats], Floats]  # from (states read, points) to (points,)


@dataclass(frozen=True, kw_only=True)
class UserRuleSettings(RuleSettings):
    model: UserModel
    width: int  # the numbers that it contributes


class TriedRule(NamedTuple):
    """What planning has to know of a user's rule."""

    width: int
    bears_faults: bool


class UserRule(Rule):
    """Calls the user's two methods for each run of the batch in turn."""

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
        tracker = self.fused.filter
        contributions = []
        for row, cloud in enumerate(tracker.particles[:, : self.settings.states_read]):
            log_likelihood = partial(self._log_likelihood, readings, row)
            numbers = self._rule.call("contribute", (self._width,), cloud, log_likelihood)
            contributions.append(numbers)
        evidence = readings.weigh(tracker.particles, tracker.weights)
        return LocalResult(np.array(contributions), evidence)

    def update(self, total: Floats, information: Floats) -> Update:
        tracker = self.fused.filter
        read = self.settings.states_read
        runs = len(total)
        functions = [
            _fused(self._rule, tracker.particles[row, :read], total[row]) for row in range(runs)
        ]

        def log_likelihood(trial: Trial) -> Floats:
            values = [
                power * functions[row](particles[:read])
                for particles, row, power in zip(*trial, strict=True)
            ]
            return np.array(values)

        predicted = Trial(tracker.particles, rows=np.arange(runs), power=np.ones(runs))
        update = tracker.update(log_likelihood(predicted), log_likelihood, information)
        self.repairs = {"partial_update": update.repaired}
        return update

    def _log_likelihood(self, readings: Readings, row: int, state: Floats) -> Floats:
        """Of one run's readings at this node, at the states for which the user's code asks."""
        read = self.settings.states_read
        state = np.array(state, dtype=np.float64, order="C")
        if state.ndim != 2 or len(state) != read:
            raise InputError(
                f"{self._rule.name} asked for the log-likelihood at shape {state.shape}. Pass "
                f"{read} rows, like the particles, and a column for each point."
            )
        of_this_run = readings.only(np.array([row]))
        values: Floats = of_this_run.log_likelihood(state[None])[0]
        return values


def try_rule(rule: UserModel, cloud: Floats) -> TriedRule:
    """Run it once on a cloud (states read, particles), so that its faults show at start-up."""
    log_likelihood = _sample_likelihood(cloud)
    with rule.on_trial():
        rule.require("contribute(particles, log_likelihood)", "fuse(particles, total)")
        shape = np.shape(rule.raw("contribute", cloud, log_likelihood))
        if len(shape) != 1 or not shape[0]:
            raise InputError(
                f"{rule.name}.contribute must return a flat array of the numbers to be summed, "
                f"but returned shape {shape}."
            )
        total = rule.call("contribute", shape, cloud, log_likelihood)
        function = _fused(rule, cloud, total)
        # A function that only looks values up by the particle's number fails in reverse order.
        in_reverse = function(cloud[:, ::-1])
        if not np.allclose(in_reverse[::-1], function(cloud)):
            raise InputError(
                f"the function that {rule.name}.fuse returns must work at any states, as sharp "
                "readings move the particles. To add log-likelihoods particle by particle, use "
                'fusion.method = "exact".'
            )
        bears_faults = bool(getattr(rule.instance, "bears_faults", False))
        return TriedRule(shape[0], bears_faults)


def rule_response(rule: UserModel, width: int, cloud: Floats) -> Floats:
    """All that it gives for a sample likelihood on a cloud (states read, particles)."""
    total = rule.call("contribute", (width,), cloud, _sample_likelihood(cloud))
    function = _fused(rule, cloud, total)
    return np.append(total, function(cloud))


def _sample_likelihood(cloud: Floats) -> StateFunction:
    """A log-likelihood that is not quite Gaussian, so that rules which fit one differ on it."""
    centre = cloud.mean(axis=1, keepdims=True)
    spread = cloud.std(axis=1, keepdims=True)

    def log_likelihood(state: Floats) -> Floats:
        unit = (state - centre) / spread - 0.5
        return np.asarray((0.1 * np.sin(unit) - 0.5 * unit**2).sum(axis=0))

    return log_likelihood


def _fused(rule: UserModel, cloud: Floats, total: Floats) -> StateFunction:
    """The function that the rule's `fuse` returns, with a check of all that it gives."""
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
