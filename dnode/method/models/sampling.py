"""Expectations from a sample of the particles, wherever that is nearly as good as all of them."""

from dnode.common.arrays import Floats
from dnode.method.models.group import Group, Information
from dnode.method.models.scan_group import ScanGroup

# An expectation is first taken over a sample: every 8th particle, but at least 125. A larger
# sample costs time at every step, and a smaller one has to be done again more often.
SAMPLE_STRIDE = 8
LEAST_SAMPLE = 125
_LEAST_STRIDE = 4  # below it, a sample saves less than its second prediction costs
# The relative standard error that a sample may leave; less costs time. A scan's information costs
# ten times a reading's, so it is always sampled first, and may be rougher.
_MOST_ERROR = 0.015
_MOST_ERROR_OF_A_SCAN = 0.03


def quick_information(
    group: Group | ScanGroup, weights: Floats, aims: Floats | None, *, read: bool
) -> Information:
    """The group's `information`."""
    stride = min(SAMPLE_STRIDE, weights.shape[1] // LEAST_SAMPLE)
    scanned = isinstance(group, ScanGroup)
    if stride < _LEAST_STRIDE or not (scanned or group.bank.smooth):
        return group.information(weights, aims, read=read)
    particles = group.particles[:, : group.bank.states_read]
    sample = group.at(particles[:, :, ::stride].copy())
    found = sample.information(weights[:, ::stride].copy(), None, read=read)
    most = _MOST_ERROR_OF_A_SCAN if scanned else _MOST_ERROR
    runs, slots = (~(found.standard_error <= most)).nonzero()
    if runs.size:
        again = group.at(particles[runs], (runs, slots)).information(weights[runs], None, read=read)
        found.fim[runs, slots] = again.fim[:, 0]
        found.slopes[runs, slots] = again.slopes[:, 0]
        if found.noise_gain is not None and again.noise_gain is not None:
            found.noise_gain[runs, slots] = again.noise_gain[:, 0]
    return found
