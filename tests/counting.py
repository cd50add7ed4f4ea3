"""A kind of observation that the package does not know: counts of a radioactive source.

A sensor counts k ~ Poisson(r), where the rate r = 10^(h / 10) and h is the model "power".
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from dnode.method.sensing.observation import READ, Information, Observation, ObservationModel
from dnode.method.sensing.regression import regressed

PER_DECIBEL = np.log(10) / 10


def rate_of(view):
    return np.exp(PER_DECIBEL * view.predictions[0].mean)


@dataclass(frozen=True)
class CountModel(ObservationModel):
    def observe(self, sensors, values, aims):
        held = self.banks[0].holds(sensors)
        return Counts(self, np.where(held, values[..., 0, 0], np.nan))

    def information(self, view, weights, aims):
        """J = r' r' / r."""
        of_level, _ = view.predictions[0].gradients()
        root = PER_DECIBEL * np.sqrt(rate_of(view))[:, :, None] * of_level
        fim = np.einsum("rsip,rsjp,rp->rsij", root, root, weights)
        slopes = np.einsum("rsip,rp->rsi", root, weights)[:, :, None]
        return Information(fim, None, np.zeros(view.held.shape), slopes)

    def simulate(self, view, noise, draws, values):
        uniform = stats.norm.cdf(view.take(noise, self.columns))
        view.put(values, self.columns, stats.poisson.ppf(uniform, rate_of(view)[..., 0]))


@dataclass
class Counts(Observation):
    model: CountModel
    counts: np.ndarray  # (runs, slots)

    def only(self, index):
        return Counts(self.model, self.counts[index])

    def log_likelihood(self, view, total, power):
        each = stats.poisson.logpmf(self.counts[:, view.slots, None], rate_of(view))
        total += np.nansum(each, axis=1) * (1.0 if power is None else power[:, None])

    def compare(self, view, weights, total, check):
        self.log_likelihood(view, total, None)
        check.tally[:, READ] += (~self.unread(view)).sum(axis=1)

    def information(self, view, weights):
        return self.model.information(view, weights, None)

    def unread(self, view):
        return np.isnan(self.counts[:, view.slots])

    def linearise(self, view, prediction, cloud, sums):
        rate = rate_of(view)
        read = sums.vector.shape[1]
        line = regressed(prediction, view.particles, rate, np.sqrt(rate), read, False)
        at_mean = np.einsum("rsi,ri->rs", line.slope, prediction.mean[:, :read])
        reading = np.nan_to_num(self.counts[:, view.slots] - line.expected + at_mean)
        precision = ~self.unread(view) / line.unexplained
        sums.matrix[:] += np.einsum("rs,rsi,rsj->rij", precision, line.slope, line.slope)
        sums.vector[:] += np.einsum("rs,rsi->ri", precision * reading, line.slope)

    def log_constant(self):
        return np.zeros(self.counts.shape)

    def is_silent(self):
        return np.isnan(self.counts).all(axis=-1)

    def bits(self):
        return 16 * ~np.isnan(self.counts)

    def edges(self):
        return self.counts[..., None, None], self.counts[..., None, None]
