"""Sums over a study's runs and steps, gathered a part at a time."""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from dnode.common.arrays import Arrays, Flags, Floats
from dnode.method.linalg import position_bound
from dnode.method.node.message import REPAIRS
from dnode.method.sensing.bank import NO_SENSOR
from dnode.runtime.checks.suite import Checks
from dnode.runtime.planning.study import Study
from dnode.runtime.store.results import squared_error
from dnode.runtime.variables import AVERAGED, SUMMED, Variable

_LOST = 5.0  # times the bound: a run whose last third has a larger RMSE is lost
_COUNTED = (*SUMMED, "fim_bits")


class Totals:
    """Adds run by run, so that the figures do not depend on the batches.

    Each mean is kept three times. Under its plain name it covers the `scored` steps. With the
    suffix "_with_readings" it covers those of them that had a reading, and with "_all_steps" all.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._axes = study.problem.axes
        self._sums: defaultdict[str, Any] = defaultdict(float)
        self._sizes: Counter[str] = Counter()
        self.counts: Counter[str] = Counter()
        self.worst: defaultdict[str, float] = defaultdict(float)  # disagreements between nodes
        self.errors: list[Floats] = []  # of a recording
        self.log_likelihood = 0.0  # of a run, on average
        self.scored = _scored(study)
        self.checks = Checks(study.plan)
        self._last_third = _last_third(study)
        self._begin_run()

    def add(self, part: Arrays, steps: slice) -> None:
        """The parts of a run must come in the order of their steps, with no other run between."""
        for row in range(len(part["estimate"])):
            run = {name: values[row] for name, values in part.items()}
            self._add_accuracy(run, steps)
            self._add_counts(run)
            self._add_disagreement(run)
            self.log_likelihood += float(run["log_likelihood"].sum()) / self._study.scenario.runs
            self.checks.add(run, steps)
            if steps.stop == self._study.steps:
                self.counts["lost"] += int(self._ending_error > _LOST**2 * self._ending_bound)
                self.counts["misfit_runs"] += self._had_misfit
                self._begin_run()

    def mean(self, name: str) -> Any:
        """None if no step had a value."""
        return self._sums[name] / self._sizes[name] if self._sizes[name] else None

    def root_mean(self, name: str) -> float | None:
        return math.sqrt(self.mean(name)) if self._sizes[name] else None

    def figure(self, variable: Variable, suffix: str = "") -> float | None:
        """Its declared average, or none if the study does not have it."""
        mean = self.mean(variable.name + suffix)
        if mean is None:
            return None
        return math.sqrt(mean) if variable.average == "rms" else float(mean)

    def by_node(self) -> dict[str, Floats]:
        """Each node's "bound", and with a truth its "rmse"."""
        means = {name: self.mean(f"{name}_by_node") for name in ("rmse", "bound")}
        return {name: np.sqrt(mean) for name, mean in means.items() if mean is not None}

    def _begin_run(self) -> None:
        self._ending_error = 0.0  # the sum of its squares over the last third
        self._ending_bound = 0.0  # likewise
        self._had_misfit = False

    def _add_accuracy(self, run: Arrays, steps: slice) -> None:
        terms = _terms_of_means(run, self._axes)
        scored = self.scored[steps]
        read = scored & (run["values"] > 0)
        self.counts["steps_with_readings"] += int(read.sum())
        for name, values in terms.items():
            self._add_to_mean(name, values[scored])
            self._add_to_mean(f"{name}_with_readings", values[read])
            self._add_to_mean(f"{name}_all_steps", values)

        squared = terms["rmse"]
        last = self._last_third[steps]
        self._ending_error += squared[last].sum()
        self._ending_bound += terms["bound"][last].sum()
        if self._study.recording:
            self.errors.append(np.sqrt(squared[~np.isnan(squared)]))

    def _add_to_mean(self, name: str, values: Floats) -> None:
        """Over the steps, which are the first axis, that have a value."""
        if len(values):
            missing = np.isnan(values).reshape(len(values), -1)[:, 0]
            values = values[~missing]
        self._sums[name] += values.sum(axis=0)
        self._sizes[name] += len(values)

    def _add_counts(self, run: Arrays) -> None:
        counts = self.counts
        counts.update({name: int(run[name].sum()) for name in _COUNTED if name in run})
        repairs = run["repairs"].sum(axis=(0, 1)).tolist()
        counts.update(dict(zip(REPAIRS, repairs, strict=True)))
        counts["woken"] += int((run["woken"] != NO_SENSOR).sum())
        if "scans_lower" in run:
            counts["scanned"] += int(np.isfinite(run["scans_lower"][..., 0]).sum())
        if "sent_exact" in run:
            counts["sent_exact"] += int(run["sent_exact"][:, 0].sum())
        if "gaussian_misfit" in run:
            self._had_misfit |= bool(run["gaussian_misfit"].any())

    def _add_disagreement(self, run: Arrays) -> None:
        estimate = run["estimate"]
        bound = run["bound"]
        disagreement = {
            "sum": run["consensus_error"],
            "position": np.sqrt(squared_error(estimate, estimate[:, :1], self._axes)),
            "bound": bound.max(axis=1) / bound.min(axis=1) - 1,
        }
        for name, values in disagreement.items():
            self.worst[name] = max(self.worst[name], float(values.max()))


def _terms_of_means(run: Arrays, axes: int) -> Arrays:
    """What each step adds to each mean: for a root mean square, the square."""
    estimate = run["estimate"]
    truth = run["truth"]
    bound = run["bound"]
    by_node = squared_error(estimate, truth[:, None], axes)
    terms = {"rmse": by_node[:, 0], "rmse_by_node": by_node, "bound_by_node": bound**2}
    if axes == 3:
        terms |= _horizontal("", estimate[:, 0], truth, run["global_fim"][:, 0])
    if "smoothed_bound" in run:
        smoothed = run["smoothed_estimate"][:, 0]
        terms["smoothed_rmse"] = squared_error(smoothed, truth, axes)
        terms["smoothed_bound"] = run["smoothed_bound"][:, 0] ** 2
        if axes == 3:
            terms |= _horizontal("smoothed_", smoothed, truth, run["smoothed_fim"][:, 0])
    for variable in AVERAGED:
        if variable.name in run:
            power = 2 if variable.average == "rms" else 1
            terms[variable.name] = run[variable.name][:, 0] ** power
    if "central_bound" in run:
        terms["central_rmse"] = squared_error(run["central_estimate"], truth, axes)
        terms["central_bound"] = run["central_bound"] ** 2
        terms["central_gap"] = np.abs(bound[:, 0] / run["central_bound"] - 1)
    return terms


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
    """Of the steps that have a truth on every axis."""
    if study.recording is None:
        known = np.arange(study.steps)
    elif study.recording.truth is None:
        known = np.arange(0)
    else:
        known = np.flatnonzero(~np.isnan(study.recording.truth).any(axis=1))
    last = np.zeros(study.steps, dtype=bool)
    last[known[2 * len(known) // 3 :]] = True
    return last
