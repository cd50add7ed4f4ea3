"""Sensors on a grid, where each point is a run with one particle and all have the same sensors.

Some code is called once for each run, or is fast only along the particles. These wrappers swap
the two axes on the way in, so that it sees one run with many particles, and swap them back.
"""

from collections.abc import Iterable

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.models.measurement import Prediction, SensorModel
from dnode.method.models.sites import Sites
from dnode.method.models.visibility import Visibility


class Pointwise(SensorModel):
    """A user's model is called once for each run, so this passes the points as one run's particles.

    No filter's particle falls exactly on a sensor, and so few models are defined there. A point
    that does is taken `aside` metres to the east of it.
    """

    def __init__(self, model: SensorModel, aside: float) -> None:
        self._model = model
        self._aside = aside

    @property
    def outputs(self) -> int:
        return self._model.outputs

    @property
    def states_read(self) -> int:
        return self._model.states_read

    def predict(self, particles: Floats, sites: Sites) -> Prediction:
        assert sites.rows is not None
        parts = [self._predict_slot(particles, sites, slot) for slot in range(sites.rows.shape[1])]

        def gradients() -> tuple[Floats, Floats]:
            of_mean, of_sigma = zip(*(part.gradients() for part in parts), strict=True)
            return _by_run(of_mean), _by_run(of_sigma)

        mean = _by_run(part.mean for part in parts)
        sigma = _by_run(part.sigma for part in parts)
        return Prediction(mean, sigma, gradients)

    def _predict_slot(self, particles: Floats, sites: Sites, slot: int) -> Prediction:
        assert sites.rows is not None
        cloud = particles.T.copy()
        east, north = cloud[0, :2] - sites.places[0, slot, :2, None]
        on_the_sensor = np.hypot(east, north) < self._aside / 2
        cloud[0, 0, on_the_sensor] += self._aside
        one = np.s_[:1, slot : slot + 1]
        site = Sites(
            places=sites.places[one].copy(),
            sigma=sites.sigma[one].copy(),
            rows=sites.rows[one],
            labels=sites.labels,
        )
        return self._model.predict(cloud, site)


class PointwiseVisibility(Visibility):
    """It too takes the points as one run's particles, over which its loops run in vectors."""

    def __call__(self, sites: Sites, particles: Floats) -> Floats | None:
        headings = None if sites.headings is None else sites.headings[:1]
        as_one = Sites(sites.places[:1], sites.sigma[:1], headings=headings)
        seen = super().__call__(as_one, particles.T.copy())
        return None if seen is None else seen.T


def _by_run(parts: Iterable[Floats]) -> Floats:
    """Join the slots, and make the particles runs again."""
    return np.ascontiguousarray(np.concatenate(list(parts), axis=1).swapaxes(0, -1))
