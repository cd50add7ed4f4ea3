"""A cloud is one run's weighted particles."""

from dataclasses import dataclass

from dnode.common.arrays import Flags, Floats, Ints
from dnode.method.gaussian import Gaussian


@dataclass(slots=True)
class Clouds:
    """The clouds of some runs, and what is known of their shapes."""

    particles: Floats  # (runs, states, particles)
    weights: Floats  # (runs, particles); each run's add up to 1
    moments: Gaussian
    multimodal: Flags  # the runs that may well have several modes, as they lately had

    def only(self, rows: Ints) -> "Clouds":
        """A copy of some of the runs."""
        moments = self.moments.only(rows)
        return Clouds(self.particles[rows], self.weights[rows], moments, self.multimodal[rows])

    @classmethod
    def of(cls, particles: Floats, weights: Floats, multimodal: Flags) -> "Clouds":
        """With their moments computed from the particles."""
        return cls(particles, weights, Gaussian.of(particles, weights), multimodal)
