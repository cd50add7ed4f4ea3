"""Expectations from a sample of the particles, wherever that is nearly as good as all of them.

The information of a smooth reading changes little across a cloud, so a few particles give its mean.
The sample also gives that mean's standard error. Where the error is too large, as it is beside a
sensor, that one sensor in that one run is done again with every particle.
"""

from dnode.common.arrays import Floats
from dnode.method.sensing.observation import Information, Observation
from dnode.method.sensing.view import View

# The sample is every 8th particle, but at least 125. A larger one costs time at every step, and a
# smaller one has to be done again more often.
SAMPLE_STRIDE = 8
LEAST_SAMPLE = 125
_LEAST_STRIDE = 4  # below it, a sample saves less than its second prediction costs


def quick_information(observation: Observation, view: View, weights: Floats) -> Information:
    """The observation's `information`."""
    stride = min(SAMPLE_STRIDE, weights.shape[1] // LEAST_SAMPLE)
    allowed_error = observation.model.sampling_error
    if stride < _LEAST_STRIDE or not allowed_error:
        return observation.information(view, weights)

    particles = view.particles[:, : view.banks[0].states_read]
    sample = view.at(particles[:, :, ::stride].copy())
    found = observation.information(sample, weights[:, ::stride].copy())

    good_enough = found.standard_error <= allowed_error  # which NaN is not
    runs, slots = (~good_enough).nonzero()
    if runs.size:
        again = observation.information(view.of_pairs(runs, slots, particles[runs]), weights[runs])
        found.fim[runs, slots] = again.fim[:, 0]
        found.slopes[runs, slots] = again.slopes[:, 0]
        if found.noise_gain is not None and again.noise_gain is not None:
            found.noise_gain[runs, slots] = again.noise_gain[:, 0]
    return found
