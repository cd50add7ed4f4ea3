"""The fit of a recording that has no truth: maximum likelihood, put as keys and table rows."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dnode.calibration.fit.correlation import Correlation, fit_correlation
from dnode.calibration.fit.maximum_likelihood import MOST_DRIFTS, combined, refined
from dnode.calibration.fit.noise import Noise, OutputResiduals
from dnode.calibration.fit.sensing import (
    Fitted,
    KindFit,
    OutputFit,
    less_emission,
    near_fields,
    output_residuals,
)
from dnode.calibration.inference.likelihood import Likelihood
from dnode.calibration.inference.maximise import Estimate, maximised
from dnode.calibration.inference.parameters import RAREST_OUTLIERS, Name, Parameter, Values
from dnode.common.arrays import Floats
from dnode.method.models.quantizer import about
from dnode.runtime.planning.residuals import KindReadings, TruePath

_HELD_OUT_ROUNDS = 4  # from the whole recording's values, which are near
_DRAWS = 30  # of the path's error; more would steady the range a little


class FromReadings:
    """`estimate` is that of the calibration under white noise."""

    def __init__(self, estimate: Estimate, on_round: Callable[[], object]) -> None:
        self.found = refined(estimate, on_round)
        self.recorded = estimate.recorded
        self._track = track = self.found.estimate.likelihood.smoothed(self.found.estimate.values)
        axes = self._axes
        self.path = TruePath(self.recorded.seconds, track.mean[:, :axes], self.recorded.target)
        self.path_errors = np.array(list(self._drawn_errors()))  # (draws, steps, axes)
        self.fitted = self._fitted(self.found.estimate)

    def without(self, first: int, stop: int, on_round: Callable[[], object]) -> Fitted:
        """As if these steps had not been recorded."""
        rest = self.recorded.without(first, stop)

        def on_the_rest(estimate: Estimate) -> Estimate:
            values = {key: value for key, value in estimate.values.items() if rest.has(key)}
            return Estimate(Likelihood(rest, estimate.likelihood.track, values), values)

        white = maximised(on_the_rest(self.found.white), _HELD_OUT_ROUNDS, on_round)
        noise = on_the_rest(self.found.estimate)
        return self._fitted(combined(noise, white, _HELD_OUT_ROUNDS, on_round))

    @property
    def _axes(self) -> int:
        return self.recorded.target.dimensions

    def _drawn_errors(self) -> Iterator[Floats]:
        """Errors that the path might have if the model holds, from noise and from calibration."""
        estimate = self.found.estimate
        random = np.random.default_rng(0)
        likelihood = estimate.likelihood
        values = estimate.values
        own = [key.name in ("bias", "slope") for key in values]
        sizes, directions = np.linalg.eigh(estimate.covariance * np.outer(own, own))
        for _ in range(_DRAWS):
            change = directions @ (np.sqrt(sizes.clip(0.0)) * random.normal(size=len(sizes))) * own
            other = {key: values[key] + by for key, by in zip(values, change.tolist(), strict=True)}
            moved = (likelihood.smoothed(other).mean - self._track.mean)[:, : self._axes]
            yield moved + likelihood.drawn_error(values, random)[:, : self._axes]

    def _fitted(self, estimate: Estimate) -> Fitted:
        recorded = estimate.recorded
        near = near_fields(estimate)
        kinds = [
            KindFit(
                own,
                np.unique(own.sensor),
                list(self._outputs(estimate, own)),
                near_field=near.get(own.kind.name),
            )
            for own in recorded.by_kind
        ]
        motion: dict[str, Any] = {}
        if recorded.built_in:
            noise = recorded.density(estimate.values)
            motion["noise"] = noise.tolist() if np.ptp(noise) else float(noise[0])
        if (turn := estimate.values.get(Parameter("acceleration"))) is not None:
            motion["acceleration"] = recorded.target.acceleration + turn
        variances = (self.path_errors**2).mean(axis=0)
        blur = np.sqrt(np.maximum(variances[0], np.median(variances, axis=0)))
        return Fitted(kinds, motion, blur, [])

    def _outputs(self, estimate: Estimate, own: KindReadings) -> Iterator[OutputFit]:
        dt = self.recorded.motion.dt
        for output, residuals in enumerate(output_residuals(own, self.path, dt)[0]):
            noise = _noise(estimate, own, output, residuals)
            inlier = noise.inlier > 0.5
            seen = fit_correlation(
                residuals.sensor[inlier], own.step[inlier], noise.unit[inlier], dt
            )
            yield OutputFit(residuals, noise, _correlation(estimate, own, output, seen))


def of_each_sensor(
    estimate: Estimate, values: Values, name: Name, own: KindReadings, output: int
) -> Floats:
    """The sum of the parameters of this name, for one output of the kind's sensors."""
    channels = estimate.recorded.channels
    return channels.total(name, values)[channels.of(Parameter(name, own.kind.name, output))]


def _noise(estimate: Estimate, own: KindReadings, output: int, residuals: OutputResiduals) -> Noise:
    values = estimate.values
    likelihood = estimate.likelihood
    channels = estimate.recorded.channels
    names: tuple[Name, ...] = ("bias", "slope", "sigma", "sigma_per_m")
    bias, slope, log_sigma, log_per_metre = (
        of_each_sensor(estimate, values, n, own, output) for n in names
    )
    members = channels.of(Parameter("sigma", own.kind.name, output))
    rows = np.flatnonzero(members[likelihood.lines.channel])
    rows = rows[np.lexsort((likelihood.lines.channel[rows], likelihood.lines.step[rows]))]
    rows = rows[np.lexsort((own.sensor, own.step)).argsort()]  # as the readings are ordered
    sensor = residuals.sensor
    found = estimate.innovations
    stretch = 1 + slope[0] * (residuals.slope == "scale")
    # The filter takes each reading to be of its step's time.
    late = less_emission(own, residuals.at_step - residuals.at_own_time)
    late = about(late, 0.0) if residuals.circular else late
    stated = np.bincount(sensor, own.sigma[:, output]) / np.bincount(sensor)
    timing = np.bincount(sensor, late**2) / np.bincount(sensor)
    if np.ptp(log_sigma + np.log(stated)) < 1e-9:
        timing[:] = np.mean(late**2)
    sigma = np.sqrt((np.exp(log_sigma) * stated / stretch) ** 2 + timing + residuals.least_sigma**2)
    spread = np.sqrt(likelihood.variances(values)[rows]) / stretch
    left = residual = likelihood.residuals(values)[rows] / stretch
    unit = (found.innovation / np.sqrt(found.variance))[rows]
    if residuals.user_sigma:  # as the model has it, so that what is left tells how far that is off
        left = spread * unit
        spread = spread / np.exp(log_sigma[0])
    return Noise(
        offset=bias - slope * channels.pivot[members],
        slope=slope,
        sigma=sigma if np.ptp(sigma) > 1e-9 * sigma[0] else np.full(len(sigma), sigma[0]),
        common_sigma=math.exp(np.log(sigma).mean()),
        per_metre=own.kind.each("sigma_per_m")[output] * math.exp(log_per_metre[0]) / stretch,
        outliers=max(float(channels.outliers(values)[members].mean()), RAREST_OUTLIERS),
        residual=residual,
        left=left,
        spread=spread,
        unit=np.where(likelihood.spent[rows], np.nan, unit),
        inlier=found.inlier[rows],
    )


def _correlation(
    estimate: Estimate, own: KindReadings, output: int, seen: Correlation
) -> Correlation:
    """`seen` is that of the innovations, which have none if the model's drift is right."""
    if len(estimate.recorded.channels) > MOST_DRIFTS:  # so many sensors leave the drift in them
        return seen
    share = estimate.values.get(Parameter("correlated", own.kind.name, output), 0.0)
    steps = math.exp(estimate.values.get(Parameter("correlation_time", own.kind.name, output), 0.0))
    seconds = steps * estimate.recorded.motion.dt if share else None
    return seen._replace(share=share, seconds=seconds, together=math.inf)
