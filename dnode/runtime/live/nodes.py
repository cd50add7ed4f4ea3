"""The live nodes of one process, stepped together. What they are given has been checked."""

from fractions import Fraction
from typing import NoReturn

import numpy as np

from dnode.common.arrays import Arrays, Flags, Floats, Ints
from dnode.common.compiler.jit import compile_all
from dnode.common.findings import Finding
from dnode.common.wording import counted
from dnode.errors import InputError, RunError
from dnode.method.sensing.bank import NO_SENSOR
from dnode.runtime.live.feed import LiveFeed
from dnode.runtime.live.notices import Notices
from dnode.runtime.live.share import Share
from dnode.runtime.live.sites import Sites
from dnode.runtime.live.spans import Spans
from dnode.runtime.live.state import State, state_of
from dnode.runtime.live.watch import Watch
from dnode.runtime.transport.live import Carrier
from dnode.runtime.world.padding import padded
from dnode.runtime.world.stepping import RunningNode


class LiveNodes:
    """They draw as in this `run` of a study. Sensors are rows of the share.

    Whatever breaks a step leaves the filters halfway, so it ends them for good.
    """

    def __init__(self, share: Share, carrier: Carrier, run: int) -> None:
        compile_all()  # or the first step would wait for it
        self.share = share
        self.sites = share.sites
        self.notices = Notices()
        self._carrier = carrier
        self._nodes = [RunningNode(plan, [run], live=True) for plan in share.nodes]
        self._feeds = [
            LiveFeed(plan.setup.sensors, rows)
            for plan, rows in zip(share.nodes, share.rows, strict=True)
        ]
        self._spans = Spans(share)
        self._watch = Watch(share, self._nodes)
        self._steps = 0  # that are finished
        self._elapsed = Fraction(0)  # a sum of floats would drift
        self._woken: list[int] | None = None  # between the two halves of a step
        self._ended: InputError | RunError | None = None

    def require(self, *, predicted: bool) -> None:
        """That the nodes are at this point of a step."""
        if self._ended:
            raise type(self._ended)(*self._ended.args)
        if predicted and self._woken is None:
            raise InputError("update needs a prediction. Call predict first, or step for both.")
        if self._woken is not None and not predicted:
            raise InputError(
                f"step {self._steps + 1} has been predicted, and waits for its readings. Call "
                "update first, with {} if there are none."
            )

    def predict(
        self, dt: float, available: Flags, sites: Sites, clock: float | None = None
    ) -> list[int]:
        """Returns the sensors that are woken. `clock` is the time in sensors.path, if known."""
        self._agree_on(dt)
        try:
            self._elapsed += Fraction(dt)
            self._move(sites, clock)
            self._woken = self._wake(dt, available)
        except BaseException as error:
            self._fail(error)
        return self._woken

    def update(self, sensor: Ints, value: Floats) -> State:
        """From rows sorted by `sensor`, with calibrated values. Only the woken are heard."""
        try:
            scans = padded(sensor, value, len(self.share.names) + 1)
            notes = self._read(scans)
            state = self._state(notes[0], scans)
            findings = self._watch.add(notes, state.contradicted)
        except BaseException as error:
            self._fail(error)
        self._steps = state.step
        self._woken = None
        for finding in findings:
            self.notices.add(finding)
        if self._spans.are_stated and (outside := self._spans.first_outside(sensor, value)):
            self.notices.add(outside)
        return state

    def least(self, *values: float) -> list[float]:
        """Of each, over all processes."""
        try:
            return self._carrier.least(values)
        except BaseException as error:
            self._fail(error)

    def close(self, error: BaseException | None = None) -> None:
        """`error` is why, and the other processes are told. Without one, the checks look again."""
        ends_well = error is None and self._ended is None
        self._ended = self._ended or InputError("the tracker is closed. Open a new one.")
        number = self.share.nodes[0].number
        steps = counted(self._steps, "step")
        why = f"It raised {_described(error)}" if error else "Every rank must take the same steps."
        self._carrier.leave(
            f"node {number} (rank {number}) stopped after {steps}, so the others cannot go on. "
            + why
        )
        if ends_well:
            for finding in self._watch.look():
                self.notices.add(finding)

    def _agree_on(self, dt: float) -> None:
        """All ranks learn of a difference, so all refuse the step, and can take it anew."""
        shortest, minus_longest = self.least(dt, -dt)
        longest = -minus_longest
        if shortest == longest:
            return
        number = self.share.nodes[0].number
        with_shortest, with_longest = self.least(
            number if dt == shortest else np.inf, number if dt == longest else np.inf
        )
        raise InputError(
            f"the ranks disagree on the length of step {self._steps + 1}: rank "
            f"{with_shortest:.0f} has dt = {shortest!r}, and rank {with_longest:.0f} has "
            f"{longest!r}. Give all the very same number. No rank has taken the step."
        )

    def _move(self, sites: Sites, clock: float | None) -> None:
        """To the caller's `sites`, and along sensors.path."""
        if sites is not self.sites and sites.left_the_table(self.share.sites):
            self._watch.sensors_moved = True
        if sites.schedule.paths:
            if clock is None:
                clock = sites.schedule.clock(float(self._elapsed))
            sites = sites.at(clock)
            if name := sites.off_path(clock):
                self.notices.add(_path_too_short(name, clock, self._steps + 1))
        if sites is not self.sites:
            self.sites = sites
            for feed, plan, rows in zip(
                self._feeds, self.share.nodes, self.share.rows, strict=True
            ):
                feed.sensors = sites.placed(plan.setup.sensors, rows)

    def _wake(self, dt: float, available: Flags) -> list[int]:
        """The first half of a step."""
        programs = []
        for running, feed in zip(self._nodes, self._feeds, strict=True):
            running.begin(self._steps + 1)
            feed.may_wake = available
            programs.append(running.node.predict(feed, dt))
        woken: list[int] = []
        for feed, (slots,) in zip(self._feeds, self._carrier.run(programs), strict=True):
            woken += feed.rows(slots).tolist()
        return sorted([row for row in woken if row != NO_SENSOR])

    def _read(self, scans: Floats) -> list[Arrays]:
        """The second half. Returns each node's notes."""
        programs = []
        for running, feed in zip(self._nodes, self._feeds, strict=True):
            feed.scans = scans
            programs.append(running.node.update(feed))
        return self._carrier.run(programs)

    def _state(self, notes: Arrays, scans: Floats) -> State:
        """Of the first node."""
        silent = np.isnan(scans[:, 0, 0]).tolist()
        used = [self.share.names[row] for row in self._woken or () if not silent[row]]
        return state_of(
            self._nodes[0].records([notes]),
            step=self._steps + 1,
            time=float(self._elapsed),
            used=tuple(used),
            space=self._feeds[0].sensors.space,
            origin=self.share.origin,
        )

    def _fail(self, cause: BaseException) -> NoReturn:
        """End the nodes in the middle of a step."""
        error = cause
        if isinstance(cause, np.linalg.LinAlgError):
            error = self._nodes[0].breakdown(cause)
            error.__cause__ = cause
        self._ended = RunError(
            f"the tracker cannot go on, as step {self._steps + 1} ended in {_described(error)}"
        )
        self.close(error)
        raise error


def _path_too_short(name: str, clock: float, step: int) -> Finding:
    return Finding(
        "sensor-path-too-short",
        f"sensors.path does not have {name!r} at {clock:.15g} s, so it is taken to "
        "stand at the nearer end of its path. Check that the clocks agree.",
        sensor=name,
        count=1,
        steps=step,
    )


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")
