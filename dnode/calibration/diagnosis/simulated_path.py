"""Whether a simulation's target.path is at odds with the prior or with target.noise.

The path is turned into a recording, by one imagined sensor that reads the position at each step.
That sensor's sigma is the study's bound, so the path is blamed only for what the real sensors could
notice. The tests of settings.py then apply.
"""

from dataclasses import replace

import numpy as np

from dnode.calibration.diagnosis.hypotheses import Cause
from dnode.calibration.diagnosis.settings import MOST_STEPS, about_the_motion, about_the_prior
from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.calibration.inference.recorded import Recorded
from dnode.calibration.inference.start import ROUNDS, first_estimate
from dnode.common.arrays import Floats
from dnode.method.gaussian import Gaussian
from dnode.method.models.catalogue import CATALOGUE
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.kinds import Kind
from dnode.runtime.planning.residuals import KindReadings


def about_a_path(deployment: Deployment, states: Floats, bound: float) -> list[Cause]:
    """`states` has a row for each step."""
    states = states[:MOST_STEPS]
    steps, size = states.shape
    readings = _imagined_readings(deployment, states[:, : deployment.space.axes], sigma=bound)
    recorded = Recorded([readings], deployment.scenario.target, deployment.problem.motion, steps)
    track = Gaussian(states, np.tile(bound**2 * np.eye(size), (steps, 1, 1)))

    # The imagined sensor's noise is known, so only that of a built-in motion is fitted.
    first = first_estimate(recorded, track, ())
    process_noise = {key: value for key, value in first.values.items() if key.name == "noise"}
    estimate = Estimate(Likelihood(recorded, track, process_noise), process_noise)
    if process_noise:
        estimate = maximised(estimate, ROUNDS)
    return [*about_the_prior(estimate), *about_the_motion(estimate)]


def _imagined_readings(deployment: Deployment, places: Floats, sigma: float) -> KindReadings:
    """They are the `places` themselves, and count as those of the first sensor in the table."""
    steps, axes = places.shape
    real_kind = next(iter(deployment.kinds.values()))
    measurements = CATALOGUE["position"][:axes]
    keys = type(real_kind.keys)(model="position")
    no_cells = type(real_kind.cells)()
    outputs = tuple(measurement.output for measurement in measurements)
    kind = Kind("", keys, no_cells, outputs, measurements)

    sensor = np.zeros(steps, np.int64)
    blank = KindReadings.unread(deployment, real_kind, sensor, deployment.table.position[sensor])
    step = np.arange(steps)
    return replace(
        blank,
        kind=kind,
        step=step,
        time=deployment.problem.motion.dt * step.astype(np.float64),
        value=places,
        sigma=np.full(places.shape, sigma),
    )
