"""Whether the readings call for a parameter to differ from its given value.

They do if it raises the log-likelihood of n values by more than log(n) / 2 (Schwarz, 1978). The
other parameters of the noise are fitted both with and without it, while the calibration is held.
"""

import math

from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.calibration.inference.parameters import Parameter
from dnode.calibration.inference.start import ROUNDS


def is_calibration(parameter: Parameter) -> bool:
    return parameter.name in ("bias", "slope")


def calibration_of(estimate: Estimate) -> list[Parameter]:
    """Those of its free parameters that calibrate the sensors."""
    return [parameter for parameter in estimate.values if is_calibration(parameter)]


def is_worth_it(richer: Estimate, simpler: Estimate, parameters: int) -> bool:
    """Whether an estimate pays for so many further `parameters`."""
    price_of_one = math.log(simpler.recorded.count) / 2
    return richer.log_likelihood - simpler.log_likelihood > parameters * price_of_one


def refutes(estimate: Estimate, parameter: Parameter) -> bool:
    """Whether the given value fits clearly worse, however the other noise makes up for it."""
    as_given = maximised(estimate.without([parameter]), ROUNDS, held=calibration_of(estimate))
    return is_worth_it(estimate, as_given, parameters=1)


def with_near_field_as_stated(estimate: Estimate) -> Estimate:
    """Each kind's near_field is put back, unless it is only the default, and is refuted."""
    put_back = []
    for parameter in estimate.values:
        if parameter.name == "near_field":
            is_default = estimate.recorded.kind(parameter.kind).kind.is_default("near_field")
            if not (is_default and refutes(estimate, parameter)):
                put_back.append(parameter)
    return estimate.without(put_back)
