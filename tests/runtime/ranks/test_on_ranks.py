"""These run on each of nine ranks, under pytest-mpi; test_launching.py starts them."""

from dataclasses import replace

import numpy as np
import pytest
from support import MIXED_3D, ROOT, SMALL, assert_same_numbers, quick

import dnode
from dnode.runtime.launcher import mpi_library
from dnode.runtime.planning.study import Study
from dnode.runtime.transport.links import run_task
from dnode.runtime.transport.local import LocalTransport

pytestmark = pytest.mark.mpi(min_size=9)
CASES = [
    {},
    {"sensors.selection": "bound", "sensors.budget": 4, "consensus.bits": 12},
    {"faults.loss": 0.3, "faults.silent": [[4, 2, 3]], "bound.method": "auxiliary"},
    {**MIXED_3D, **SMALL},
    {"fusion.method": "exact", "sensors.model": "toa", "quantizer.bits": 0},
    {"fusion.method": "kalman", "quantizer.bits": 3, "quantizer.centre": "prediction"},
    {"fusion.method": "likelihood", "sensors.correlated": 0.5, "sensors.correlation_time": 3.0},
    {"fusion.method": "adaptive", "sensors.detection": 0.8, "sensors.clutter": 0.01},
    {"fusion.method": f"{ROOT}/launch/examples/my_rule.py:Quadratic"},
]
COPIES = [
    {"fusion.method": "none"},
    {"network.links": [[0, 1], [0, 2]], "runs": 7},
    {"network.grid": [1, 1], "runs": 4},
    {"sensors.model": f"{ROOT}/launch/examples/my_models.py:Doppler", "quantizer.bits": 0},
]


class Guard:
    """A communicator that allows only point-to-point calls, and only with these ranks."""

    def __init__(self, comm, allowed):
        self._comm = comm
        self._allowed = allowed
        self.used = set()

    def __getattr__(self, name):
        assert name in ("Send_init", "Recv_init", "Isend", "Recv", "Iprobe"), f"called {name}"

        def call(*arguments):
            peer = arguments[0 if name == "Iprobe" else 1]
            assert peer in self._allowed, f"{name} with rank {peer}, which is no neighbour"
            self.used.add(peer)
            return getattr(self._comm, name)(*arguments)

        return call


def guarded(monkeypatch, settings):
    comm = mpi_library.join()
    rank = comm.Get_rank()
    near = {n for n in range(9) if np.abs(np.subtract(divmod(n, 3), divmod(rank, 3))).sum() == 1}
    task = Study(dnode.load_scenario("paper", SMALL | settings), LocalTransport()).tasks(
        [1, 2], slice(0, SMALL["steps"])
    )[rank]
    guard = Guard(comm, near)
    monkeypatch.setattr(mpi_library.library(), "COMM_WORLD", guard)  # nor is there a way round it
    return guard, task, near


@pytest.mark.parametrize("settings", CASES, ids=str)
def test_tracking_talks_to_neighbours_only_and_calls_no_collective(settings, monkeypatch):
    guard, task, near = guarded(monkeypatch, settings)
    run_task(guard, task, 0, 60)
    tree = task.node.setup.role.plan.method == "tree"  # it leaves some links idle
    assert guard.used == near or (tree and guard.used)


def test_the_guard_catches_both_faults(monkeypatch):
    guard, task, near = guarded(monkeypatch, {})
    stranger = min(set(range(9)) - near - {task.node.number})
    misplaced = replace(task.node, neighbours=(stranger, *task.neighbours[1:]))
    with pytest.raises(AssertionError, match="no neighbour"):
        run_task(guard, replace(task, node=misplaced), 0, 60)
    with pytest.raises(AssertionError, match="called allreduce"):
        run_task(guard, replace(task, on_step=lambda: mpi_library.join().allreduce(1)), 0, 60)


@pytest.mark.parametrize(
    "settings", quick(CASES + COPIES, *CASES[::2], CASES[7], *COPIES[1::2]), ids=str
)
def test_both_transports_give_the_same_numbers(settings):
    scenario = dnode.load_scenario("paper", SMALL | settings)
    results = dnode.run(scenario, reference=True)
    assert (results is None) == (mpi_library.join().Get_rank() > 0)
    if results is not None:
        assert_same_numbers(results, dnode.run(scenario, reference=True, transport="local"))


def test_bad_input_raises_on_every_rank():
    with pytest.raises(dnode.InputError, match="has 4 nodes but the job has 9 ranks"):
        dnode.run({"network": {"grid": [2, 2]}})
