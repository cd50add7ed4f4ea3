"""A scenario's fusion rule, and the consensus that it can work with."""

from dnode.common.arrays import Floats
from dnode.errors import InputError
from dnode.inputs.scenario.schema import FUSION_RULES, Scenario
from dnode.inputs.usercode.rule import UserRule, UserRuleSettings, try_rule
from dnode.method.consensus.graph import Graph
from dnode.method.consensus.plan import Plan, plan_consensus
from dnode.method.consensus.radio import Faults
from dnode.method.fusion.adaptive import Adaptive
from dnode.method.fusion.cf_dpf import CfDpf
from dnode.method.fusion.exact import Exact
from dnode.method.fusion.kalman import Kalman
from dnode.method.fusion.likelihood_consensus import PARTICLES_PER_TERM, LikelihoodConsensus
from dnode.method.fusion.no_fusion import NoFusion
from dnode.method.fusion.rule import Rule, RuleSettings
from dnode.method.streams import Purpose, stream
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.models import trial_states, user_model

_RULES: dict[str, type[Rule]] = dict(
    zip(FUSION_RULES, (CfDpf, Exact, LikelihoodConsensus, Kalman, NoFusion, Adaptive), strict=True)
)


def choose_rule(deployment: Deployment) -> tuple[type[Rule], RuleSettings]:
    scenario = deployment.scenario
    problem = deployment.problem
    keys = scenario.fusion
    read = deployment.sensors.states_read
    fused = scenario.bound.expectation == "fused"
    feedback = scenario.filter.feedback
    settings = RuleSettings(problem, read, feedback, fused, keys.degree, keys.tolerance)
    rule = _RULES.get(keys.method, UserRule) if isinstance(keys.method, str) else UserRule
    reason = rule.needs_agreement
    name = f'fusion.method = "{keys.method}"'
    if rule is UserRule:
        model = user_model(keys.method, keys.parameters)
        width, bears_faults = try_rule(model, _trial_particles(deployment))
        settings = UserRuleSettings(**vars(settings), model=model, width=width)
        reason = "" if bears_faults else reason
        name = f"the fusion rule {model.name}"
    if rule is LikelihoodConsensus:
        terms = rule.blocks(settings)[0]
        if terms * PARTICLES_PER_TERM > problem.particles:
            raise InputError(
                f"fusion.degree = {keys.degree} gives {terms} coefficients, too many to fit at "
                f"{problem.particles} particles. Lower it, or raise filter.particles."
            )
    _refuse_misfits(scenario, rule, name, reason)
    return rule, settings


def _trial_particles(deployment: Deployment) -> Floats:
    """A sample of the prior as a rule sees it: (read, particles), with any emission time."""
    states = trial_states(deployment.scenario.target).T
    draws = stream(1, Purpose.PLANNING).standard_normal(len(states))
    particles = deployment.problem.nuisance.inserted(states, draws).T
    return particles[: deployment.sensors.states_read].copy()


def rule_name(scenario: Scenario) -> str:
    """A built-in rule's key, or the name of a user's class."""
    method = scenario.fusion.method
    return method.rpartition(":")[2] if isinstance(method, str) else type(method).__name__


def allows_adaptive(scenario: Scenario) -> bool:
    """Whether its faults and its consensus would let that rule run."""
    try:
        _refuse_misfits(scenario, Adaptive, "", Adaptive.needs_agreement)
    except InputError:
        return False
    return True


def _refuse_misfits(scenario: Scenario, rule: type[Rule], name: str, reason: str) -> None:
    """`reason` is why the rule needs the same total at every node, or "" if it does not."""
    if reason and (scenario.faults.loss or scenario.faults.silent):
        raise InputError(
            f'{name} cannot bear faults: {reason}. Remove [faults], or use "cf-dpf" or "kalman".'
        )
    if scenario.consensus.bits and not (rule.gaussian or rule is NoFusion):
        raise InputError(
            f"{name} cannot bear consensus.bits: rounded messages leave each node with another "
            'total, and only a Gaussian factor is safe to round. Remove it, or use "cf-dpf" or '
            '"kalman".'
        )
    averaged = scenario.consensus.method not in ("auto", "tree")
    if issubclass(rule, Exact) and (averaged or scenario.consensus.rounds is not None):
        raise InputError(
            f"{name} needs the very same total at every node, as {reason}, and averaging only "
            'comes close. Use consensus.method = "auto" or "tree", without consensus.rounds.'
        )


def plan_sums(
    scenario: Scenario, rule: type[Rule], graph: Graph, faults: Faults, steps: int
) -> Plan:
    if rule is NoFusion:
        return Plan("none", 0, None)
    keys = scenario.consensus.model_dump()
    if keys["method"] == "auto" and rule.needs_agreement and not faults and keys["rounds"] is None:
        keys["method"] = "tree"
    return plan_consensus(graph, **keys, faults=faults, steps=steps)
