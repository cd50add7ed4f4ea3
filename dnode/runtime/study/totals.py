"""Sums over a study's runs and steps, gathered a part at a time."""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from dnode.common.arrays import Arrays, Flags, Floats
from dnode.method.linalg import position_bound, position_spread
from dnode.method.node.message import REPAIRS
from dnode.method.sensing.bank import NO_SENSOR
from dnode.runtime.checks.consistency import Consistency
from dnode.runtime.checks.mirror import Mirror
from dnode.runtime.checks.out_of_area import OutOfArea
from dnode.runtime.planning.study import Study
from dnode.runtime.store.results import squared_error
from dnode.runtime.variables import AVERAGED, SUMMED, Variable

SPREAD_RATIO = 5.0  # a filter's own spread and its bound should differ by less
_LOST = 5.0  # times the bound
_COUNTED = (*SUMMED, "fim_bits", "values", "outside")


class Totals:
    """Adds run by run, so that the figures do not depend on the batches."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._axes = study.problem.axes
        self._sums: defaultdict[str, Any] = defaultdict(float)
        self._sizes: Counter[str] = Counter()
        self.counts: Counter[str] = Counter()
        self.worst: defaultdict[str, float] = defaultdict(float)
        self.errors: list[Floats] = []  # of a recording
        self.log_likelihood = 0.0  # of a run, on average
        self.least_likely = math.inf, 0  # the log-likelihood of a value, and its step
        self.scored = _scored(study)
        self._last_third = _last_third(study)
        self.out_of_area = OutOfArea(study.deployment, study.world)
        self.consistency = Consistency(study.deployment)
        self.mirror = Mirror(study.deployment, study.world)
        self._ending, self._misfit = np.zeros(2), False  # of the run under way

    def add(self, part: Arrays, steps: slice) -> None:
        for row in range(len(part["estimate"])):
            run = {name: values[row] for name, values in part.items()}
            self._add_accuracy(run, steps)
            self._add_counts(run)
            self._add_likelihood(run, steps)
            self.consistency.add(run)
            self.mirror.add(run)
            if steps.stop == self._study.steps:
                self.counts["lost"] += int(self._ending[0] > _LOST**2 * self._ending[1])
                self.counts["misfit_runs"] += self._misfit
                self._ending = np.zeros(2)
                self._misfit = False

    @property
    def blurred(self) -> float:
        """Of the filter's squared spread, the share that lies above the bound at misfit steps."""
        return float(self._sums["blur"] / (self._sums["spread"] or 1.0))

    @property
    def doubt(self) -> float:
        """How often a scan's likeliest association is wrong, as the filter sees it."""
        return float(self._sums["doubt"] / (self.counts["scans"] or 1))

    def mean(self, name: str) -> Any:
        return self._sums[name] / self._sizes[name] if self._sizes[name] else None

    def root_mean(self, name: str) -> float | None:
        return math.sqrt(self.mean(name)) if self._sizes[name] else None

    def figure(self, variable: Variable, suffix: str = "") -> float | None:
        """Its declared average, or none if the study does not have it."""
        mean = self.mean(variable.name + suffix)
        if mean is None:
            return None
        return math.sqrt(mean) if variable.average == "rms" else float(mean)

    def _average(self, name: str, values: Floats) -> None:
        """Over the steps, which are the first axis, that have a value."""
        values = values[~np.isnan(values).reshape(len(values), -1)[:, 0]] if len(values) else values
        self._sums[name] += values.sum(axis=0)
        self._sizes[name] += len(values)

    def _add_accuracy(self, run: Arrays, steps: slice) -> None:
        estimate = run["estimate"]
        truth = run["truth"]
        bound = run["bound"]
        axes = self._axes
        by_node = squared_error(estimate, truth[:, None], axes)
        squared = by_node[:, 0]
        scored = self.scored[steps]
        averaged = {"rmse": squared, "rmse_by_node": by_node, "bound_by_node": bound**2}
        if axes == 3:
            averaged |= _horizontal("", estimate[:, 0], truth, run["global_fim"][:, 0])
        if "smoothed_bound" in run:
            smoothed = run["smoothed_estimate"][:, 0]
            averaged["smoothed_rmse"] = squared_error(smoothed, truth, axes)
            averaged["smoothed_bound"] = run["smoothed_bound"][:, 0] ** 2
            if axes == 3:
                averaged |= _horizontal("smoothed_", smoothed, truth, run["smoothed_fim"][:, 0])
        for each in AVERAGED:
            if each.name in run:
                averaged[each.name] = run[each.name][:, 0] ** (2 if each.average == "rms" else 1)
        if "central_bound" in run:
            averaged["central_rmse"] = squared_error(run["central_estimate"], truth, axes)
            averaged["central_bound"] = run["central_bound"] ** 2
            averaged["central_gap"] = np.abs(bound[:, 0] / run["central_bound"] - 1)
        read = scored & (run["values"] > 0)
        self.counts["steps_with_readings"] += int(read.sum())
        for name, values in averaged.items():
            for suffix, which in (("", scored), ("_with_readings", read), ("_all_steps", ...)):
                self._average(name + suffix, values[which])
        last = self._last_third[steps]
        self._ending += squared[last].sum(), (bound[last, 0] ** 2).sum()
        if self._study.recording:
            self.errors.append(np.sqrt(squared[~np.isnan(squared)]))

    def _add_likelihood(self, run: Arrays, steps: slice) -> None:
        self.log_likelihood += float(run["log_likelihood"].sum()) / self._study.scenario.runs
        each = np.where(run["values"] > 0, run["log_likelihood"] / run["values"].clip(1), np.inf)
        step = int(each.argmin())
        self.least_likely = min(self.least_likely, (float(each[step]), steps.start + step))

    def _add_counts(self, run: Arrays) -> None:
        estimate = run["estimate"]
        bound = run["bound"]
        counts = self.counts
        counts.update({name: int(run[name].sum()) for name in _COUNTED if name in run})
        counts.update(dict(zip(REPAIRS, run["repairs"].sum(axis=(0, 1)).tolist(), strict=True)))
        spread = position_spread(run["covariance"][:, 0], self._axes)
        counts["apart"] += int(
            (np.abs(np.log(spread / bound[:, 0])) > math.log(SPREAD_RATIO)).sum()
        )
        counts.update(self.out_of_area.count(run["truth"]))
        counts["woken"] += int((run["woken"] != NO_SENSOR).sum())
        if "doubt" in run:
            counts["scans"] += int(self._study.sensors.ambiguous[run["woken"]].sum())
            counts["scanned"] += int(np.isfinite(run["scans_lower"][..., 0]).sum())
            self._sums["doubt"] += float(run["doubt"].sum())
        counts["contradicted"] += int(run["contradicted"].any(axis=1).sum())
        counts["sent_exact"] += int(run["sent_exact"][:, 0].sum()) if "sent_exact" in run else 0
        if "gaussian_misfit" in run:
            misfit = run["gaussian_misfit"].any(axis=1)
            self._misfit |= bool(misfit.any())
            self._sums["spread"] += (spread**2).sum()
            self._sums["blur"] += (spread**2 - bound[:, 0] ** 2)[misfit].sum()
        for name, values in (
            ("sum", run["consensus_error"]),
            ("position", np.sqrt(squared_error(estimate, estimate[:, :1], self._axes))),
            ("bound", bound.max(axis=1) / bound.min(axis=1) - 1),
        ):
            self.worst[name] = max(self.worst[name], float(values.max()))


def _horizontal(prefix: str, estimate: Floats, truth: Floats, fim: Floats) -> Arrays:
    return {
        f"{prefix}rmse_horizontal": squared_error(estimate, truth, 2),
        f"{prefix}bound_horizontal": position_bound(fim, 2) ** 2,
    }


def _scored(study: Study) -> Flags:
    """The steps of every headline figure: those that have a truth, so that the RMSE covers them."""
    if study.recording and study.recording.truth is not None:
        return np.asarray(~np.isnan(study.recording.truth[:, 0]))
    return np.ones(study.steps, dtype=bool)


def _last_third(study: Study) -> Flags:
    """Of the steps that have a truth."""
    known = np.ones(study.steps, dtype=bool)
    if recording := study.recording:
        known &= recording.truth is not None and ~np.isnan(recording.truth).any(axis=1)
    known[np.flatnonzero(known)[: 2 * known.sum() // 3]] = False
    return known
