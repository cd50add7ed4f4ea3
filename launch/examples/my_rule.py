"""A fusion rule in plain NumPy: dnode run --set fusion.method=launch/examples/my_rule.py:Quadratic

Each node fits a quadratic to its log-likelihood, and the network adds the coefficients.
Arrays have a row for each state that the sensors read, and a column for each particle.
"""

import numpy as np


class Quadratic:
    def contribute(self, particles, log_likelihood):
        """The numbers that this node adds to the sum."""
        values = log_likelihood(particles)
        weights = 1 / (4 + values.max() - values)  # fit best where the target is likely
        basis = self.basis(particles, particles) * weights
        return np.linalg.lstsq(basis.T, values * weights)[0]

    def fuse(self, particles, total):
        """The whole network's log-likelihood, as a function of states."""
        return lambda states: total @ self.basis(states, particles)

    def basis(self, states, particles):
        """1, x, y, xx, xy, yy, about the prediction, which every node shares."""
        centre = particles.mean(axis=1, keepdims=True)
        spread = particles.std(axis=1, keepdims=True)
        terms = np.vstack([np.ones(states.shape[1]), (states - centre) / spread])
        first, second = np.triu_indices(len(terms))
        return terms[first] * terms[second]
