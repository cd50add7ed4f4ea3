"""A Python caller's live nodes: each call is checked whole, and only then carried out."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dnode.common.findings import Finding
from dnode.errors import InputError
from dnode.inputs.scenario.load import Source, load_scenario
from dnode.runtime.live.arguments import Names, checked_dt, checked_places
from dnode.runtime.live.nodes import LiveNodes
from dnode.runtime.live.opening import in_this_process, on_this_rank
from dnode.runtime.live.readings import Given, Intake
from dnode.runtime.live.share import live_plan, unstated_references
from dnode.runtime.live.sites import Sites
from dnode.runtime.live.state import State
from dnode.runtime.planning.plan import Plan
from dnode.runtime.transport.roll_call import roll_call


class Session:
    """See `dnode.Tracker`. Set-up's warnings are among the notices of the process that plans."""

    def __init__(self, scenario: Source, run: int, *, on_ranks: bool) -> None:
        findings: list[Finding] = []

        def make_plan() -> Plan:
            plan = _tracker_plan(scenario)
            findings.extend([*plan.findings(), *_about_units(plan)])
            return plan

        self.nodes: LiveNodes = (
            on_this_rank(make_plan, run) if on_ranks else in_this_process(make_plan(), run)
        )
        self.nodes.notices.add_of_set_up(findings)
        self._share = self.nodes.share
        self._names = Names(self._share)
        self._readers = self._share.sites.readers()
        self._intake = Intake(self._share, self.nodes.notices)
        # A rank calls these as it exits, so that a tracker left open still tells the others.
        self._farewells = roll_call().farewells if on_ranks else []
        self._farewells.append(self.nodes.close)
        if self.nodes.least(run, -run) != [run, -run]:  # they would draw other particles
            self.close()
            raise InputError("the ranks differ in `run`. Give all the same.")

    def predict(self, dt: Any, available: Iterable[object] | None, places: Any) -> list[str]:
        self.nodes.require(predicted=False)
        may_wake = self._readers
        if available is not None:
            may_wake = may_wake & self._names.flags(available)
        woken = self.nodes.predict(checked_dt(dt, self._share.dt), may_wake, self._sites(places))
        return [self._share.names[row] for row in woken]

    def update(self, readings: Any) -> State:
        self.nodes.require(predicted=True)
        return self._update(self._check(readings))

    def step(self, readings: Any, dt: Any, places: Any) -> State:
        self.nodes.require(predicted=False)
        given = self._check(readings)
        may_wake = self._readers
        if self._share.recorded:  # as in its study, only a sensor that has read can be woken
            may_wake = np.bincount(given.sensor, minlength=len(may_wake)) > 0
        self.nodes.predict(checked_dt(dt, self._share.dt), may_wake, self._sites(places))
        return self._update(given)

    def close(self, error: BaseException | None = None) -> None:
        if self.nodes.close in self._farewells:
            self._farewells.remove(self.nodes.close)
        self.nodes.close(error)

    def _check(self, readings: Any) -> Given:
        return self._intake.check(self._names.by_row(readings, "readings", "7.1"))

    def _update(self, given: Given) -> State:
        return self.nodes.update(given.sensor, self._intake.calibrated(given, self.nodes.least))

    def _sites(self, places: Any) -> Sites:
        sites = self.nodes.sites
        if places is None:
            return sites
        given = self._names.by_row(places, "places", "(3.0, 4.0)")
        return sites.moved(checked_places(given, sites, self._share))


def _tracker_plan(scenario: Source) -> Plan:
    plan = live_plan(load_scenario(scenario))
    if keys := unstated_references(plan):
        raise InputError(
            "the recording may name a reference for each difference, but a tracker takes "
            f"all against one sensor. Name it as {min(keys.values())}, or use dnode track."
        )
    return plan


def _about_units(plan: Plan) -> Iterator[Finding]:
    """Where a number can mean two things, and no header says which."""
    deployment = plan.deployment
    for kind in deployment.kinds.values():
        if kind.timed and kind.keys.speed is None:
            yield Finding(
                "arrival-times-as-metres",
                f"without {kind.key('speed')}, arrival times are taken as metres travelled. If "
                "yours are seconds, set it, in m/s.",
                key=kind.key("speed"),
            )
        if deployment.table.geodetic and kind.outputs[0].name == "x":
            yield Finding(
                "positions-taken-as-local",
                "positions are taken as x and y, counted from the origin "
                f"{list(deployment.table.origin or ())}, and not as latitude and longitude.",
                origin=deployment.table.origin,
            )
