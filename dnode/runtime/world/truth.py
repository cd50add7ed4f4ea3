"""The simulated target. Every rank draws the same one for itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.filters.problem import Problem
from dnode.method.linalg import square_root, times
from dnode.method.streams import Purpose, Streams


@dataclass(frozen=True)
class Course:
    """What decides the target's states over some steps, counted from 0."""

    seed: int
    problem: Problem
    steps: range
    jump: tuple[int, float, float] | None = None  # the step from 1, and the shift in x and y
    path: Floats | None = None  # (steps + 1, states), in place of the model's own motion

    def during(self, steps: slice) -> "Course":
        path = None if self.path is None else self.path[steps.start : steps.stop + 1]
        return replace(self, steps=self.steps[steps], path=path)


class Truth:
    """Each run's target. It starts from a draw of the prior, unless the course has a path."""

    carried = ("_state", "_streams")

    def __init__(self, course: Course, runs: Sequence[int]) -> None:
        self._course = course
        mean, covariance = course.problem.prior
        self._streams = Streams.keyed(course.seed, Purpose.TRUTH, runs)
        self._state = mean + times(square_root(covariance), self._streams.normal(len(mean)))

    def advance(self) -> Floats:
        """(runs, steps + 1, states), from the state before the course's first step."""
        course = self._course
        motion = course.problem.motion
        steps = course.steps
        jump = course.jump
        if course.path is not None:
            states = np.tile(course.path, (len(self._state), 1, 1))
            if jump:
                states[:, max(jump[0] - steps.start, 0) :, :2] += jump[1:]
            return states
        draws = self._streams.normal(len(steps), self._state.shape[1])
        noise = times(square_root(motion.covariance), draws)
        states = np.concatenate([self._state[:, None], noise], axis=1)
        if jump and jump[0] - 1 in steps:
            states[:, jump[0] - steps.start, :2] += jump[1:]
        for step in range(len(steps)):
            states[:, step + 1] += motion.move(states[:, step, :, None].copy())[..., 0]
        self._state = states[:, -1].copy()
        return states
