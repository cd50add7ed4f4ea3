"""The live nodes of one process, stepped together. What they are given has been checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction

import numpy as np

from dnode.common.arrays import Arrays, Flags, Floats, Ints
from dnode.common.compiler.jit import compile_all
from dnode.common.findings import Finding
from dnode.common.wording import counted
from dnode.errors import InputError, RunError
from dnode.method.consensus.radio import Radio
from dnode.method.node.node import Node
from dnode.method.sensing.bank import NO_SENSOR
from dnode.runtime.live.feed import LiveFeed
from dnode.runtime.live.notices import Notices
from dnode.runtime.live.plan import Share
from dnode.runtime.live.sites import Sites
from dnode.runtime.live.state import State, state_of
from dnode.runtime.transport.live import Carrier
from dnode.runtime.world.padding import padded


class LiveNodes:
    """They draw as in this `run` of a study. Sensors are rows of the share."""

    def __init__(self, share: Share, carrier: Carrier, run: int) -> None:
        compile_all()  # or the first step would wait for it
        self.share = share
        self.sites = share.sites
        self.notices = Notices(share)
        self._carrier = carrier
        self._radios = [
            Radio(each.number, each.neighbours, share.faults, each.setup.seed, [run])
            for each in share.nodes
        ]
        self._nodes = [
            (Node(each.setup, radio, [run]), LiveFeed(each.setup.sensors, each.rows))
            for each, radio in zip(share.nodes, self._radios, strict=True)
        ]
        self._steps, self._elapsed = 0, Fraction(0)  # a sum of floats would drift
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
        with self._stepping():
            self._elapsed += Fraction(dt)
            self._move(sites, clock)
            for radio, (_, feed) in zip(self._radios, self._nodes, strict=True):
                radio.begin(self._steps + 1)
                feed.may_wake = available
            chosen = self._carrier.run([node.predict(feed, dt) for node, feed in self._nodes])
            self._woken = sorted(
                row
                for (_, feed), (slots,) in zip(self._nodes, chosen, strict=True)
                for row in feed.rows(slots).tolist()
                if row != NO_SENSOR
            )
        return self._woken

    def update(self, sensor: Ints, value: Floats) -> State:
        """From rows sorted by `sensor`, with calibrated values. Only the woken are heard."""
        with self._stepping():
            scans = padded(sensor, value, len(self.share.names) + 1)
            for _, feed in self._nodes:
                feed.scans = scans
            notes = self._carrier.run([node.update(feed) for node, feed in self._nodes])
            state = self._state(notes[0], scans)
            self._steps = state.step
            self._woken = None
        self.notices.review(sensor, value, state)
        return state

    def least(self, *values: float) -> list[float]:
        """Of each, over all processes."""
        with self._stepping():
            return self._carrier.least(values)

    def close(self, error: BaseException | None = None) -> None:
        """`error` is why, and the other processes are told."""
        self._ended = self._ended or InputError("the tracker is closed. Open a new one.")
        number = self.share.nodes[0].number
        steps = counted(self._steps, "step")
        why = f"It raised {_described(error)}" if error else "Every rank must take the same steps."
        self._carrier.leave(
            f"node {number} (rank {number}) stopped after {steps}, so the others cannot go on. "
            + why
        )

    def _agree_on(self, dt: float) -> None:
        """All ranks learn of a difference, so all refuse the step, and can take it anew."""
        shortest, minus_longest = self.least(dt, -dt)
        if shortest == (longest := -minus_longest):
            return
        number = self.share.nodes[0].number
        one, other = self.least(*(number if dt == each else np.inf for each in (shortest, longest)))
        raise InputError(
            f"the ranks disagree on the length of step {self._steps + 1}: rank {one:.0f} has dt = "
            f"{shortest!r}, and rank {other:.0f} has {longest!r}. Give all the very same number. "
            "No rank has taken the step."
        )

    def _move(self, sites: Sites, clock: float | None) -> None:
        if sites.schedule.paths:
            clock = sites.schedule.clock(float(self._elapsed)) if clock is None else clock
            sites = sites.at(clock)
            if name := sites.off_path(clock):
                self.notices.add(
                    Finding(
                        "sensor-path-too-short",
                        f"sensors.path does not have {name!r} at {clock:.15g} s, so it is taken to "
                        "stand at the nearer end of its path. Check that the clocks agree.",
                        sensor=name,
                        count=1,
                        steps=self._steps + 1,
                    ),
                )
        if sites is not self.sites:
            self.sites = sites
            for each, (_, feed) in zip(self.share.nodes, self._nodes, strict=True):
                feed.sensors = sites.placed(each.setup.sensors, each.rows)

    def _state(self, notes: Arrays, scans: Floats) -> State:
        """Of the first node."""
        node, feed = self._nodes[0]
        silent = np.isnan(scans[:, 0, 0]).tolist()
        used = tuple(self.share.names[row] for row in self._woken or () if not silent[row])
        time = float(self._elapsed)
        space = feed.sensors.space
        return state_of(
            node.records([notes]), self._steps + 1, time, used, space, self.share.origin
        )

    @contextmanager
    def _stepping(self) -> Iterator[None]:
        """Whatever breaks a step leaves the filters halfway, so it ends the tracker."""
        step = self._steps + 1
        try:
            try:
                yield
            except np.linalg.LinAlgError as error:
                raise RunError(
                    f"the arithmetic broke down at step {step} ({error}). The scales are too far "
                    "apart for double precision: check dt, the readings and their units, "
                    "target.std, target.noise and sensors.sigma."
                ) from error
        except BaseException as error:
            self._ended = RunError(
                f"the tracker cannot go on, as step {step} ended in {_described(error)}"
            )
            self.close(error)
            raise


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")
