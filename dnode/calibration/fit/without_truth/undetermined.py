"""What the readings alone could not tell, and was therefore left as given."""

from dnode.calibration.fit.without_truth.maximum_likelihood import Maximum
from dnode.calibration.inference.parameters import Parameter
from dnode.calibration.inference.recorded import Recorded


def undetermined_parameters(maximum: Maximum) -> list[Parameter]:
    """But for a delay that all arrival times share, which is a part of the emission time."""
    recorded = maximum.estimate.recorded
    parameters = []
    for parameter in maximum.unobservable:
        is_shared_bias = parameter.name == "bias" and not parameter.centred
        if not (is_shared_bias and recorded.kind(parameter.kind).timed):
            parameters.append(parameter)
    return parameters


def undetermined(maximum: Maximum) -> list[str]:
    """The same in words. The differences between a kind's biases count as one."""
    groups = dict.fromkeys(parameter.group for parameter in undetermined_parameters(maximum))
    return [_in_words(group, maximum.estimate.recorded) for group in groups]


def _in_words(parameter: Parameter, recorded: Recorded) -> str:
    if parameter.kind is None:
        return "target.noise in z" if parameter.output else "target.noise"
    kind = recorded.kind(parameter.kind).kind
    output = kind.outputs[parameter.output or 0]
    in_output = f" in {output.name}" if len(kind.outputs) > 1 else ""
    sensors = f"the sensors of the kind {kind.name!r}" if kind.name else "the sensors"
    if parameter.name in ("sigma", "sigma_per_m"):
        return kind.key(parameter.name) + in_output
    if parameter.centred:
        return f"how the biases of {sensors} differ{in_output}"
    if output.gain == "path loss":
        return kind.key("power_at_1m" if parameter.name == "bias" else "path_loss")
    if parameter.name == "slope":
        return f"the scale of {sensors}"
    return f"a bias that {sensors} share{in_output}"
