"""These run on every rank of a job, under pytest-mpi. test_launching.py starts them.

The job has four ranks or nine, and the nodes form a square grid with one on each.
"""

import math
import warnings
from dataclasses import replace

import pytest
from support import MIXED_3D, ROOT, SMALL, assert_same_numbers, quick

import dnode
from dnode.errors import StudyWarning
from dnode.runtime.launcher import mpi_library
from dnode.runtime.planning.study import Study
from dnode.runtime.transport.links import run_task
from dnode.runtime.transport.local import LocalTransport

pytestmark = [pytest.mark.mpi(min_size=4), pytest.mark.usefixtures("unsaved_arrays")]
STEPS = 4
CASES = [
    {},
    {"sensors.selection": "bound", "sensors.budget": 4, "consensus.bits": 12},
    {"faults.loss": 0.3, "faults.silent": [[1, 2, 3]], "bound.method": "auxiliary"},
    MIXED_3D,
    {"fusion.method": "exact", "sensors.model": "toa", "quantizer.bits": 0},
    {"fusion.method": "kalman", "quantizer.bits": 3, "quantizer.centre": "prediction"},
    {"fusion.method": "likelihood", "sensors.correlated": 0.5, "sensors.correlation_time": 3.0},
    {"fusion.method": "adaptive", "sensors.detection": 0.8, "sensors.clutter": 0.01},
    {"fusion.method": f"{ROOT}/launch/examples/my_rule.py:Quadratic", "steps": 2},
]
WITHOUT_GUARD = [
    {"fusion.method": "none"},
    {"network.grid": [1, 1], "runs": 3},  # some copies of the network have no run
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


def ranks():
    return mpi_library.join().Get_size()


def this_rank():
    return mpi_library.join().Get_rank()


def side():
    return math.isqrt(ranks())


def scenario_with(settings):
    square = SMALL | {"steps": STEPS, "network.grid": [side(), side()]}
    return dnode.load_scenario("paper", square | settings)


def neighbours_on_the_grid():
    row, column = divmod(this_rank(), side())
    neighbours = set()
    for other in range(ranks()):
        other_row, other_column = divmod(other, side())
        if abs(other_row - row) + abs(other_column - column) == 1:
            neighbours.add(other)
    return neighbours


def guarded(monkeypatch, settings):
    near = neighbours_on_the_grid()
    study = Study(scenario_with(settings), LocalTransport())
    task = study.tasks([1, 2], slice(0, study.steps))[this_rank()]
    comm = mpi_library.join()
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
    everyone = set(range(ranks()))
    guard, task, near = guarded(monkeypatch, {})
    stranger = min(everyone - near - {task.node.number})
    misplaced = replace(task.node, neighbours=(stranger, *task.neighbours[1:]))
    with pytest.raises(AssertionError, match="no neighbour"):
        run_task(guard, replace(task, node=misplaced), 0, 60)
    with pytest.raises(AssertionError, match="called allreduce"):
        run_task(guard, replace(task, on_step=lambda: mpi_library.join().allreduce(1)), 0, 60)


def assert_both_transports_agree(scenario):
    results = dnode.run(scenario, reference=True)
    assert (results is None) == (this_rank() > 0)
    if results is not None:
        assert_same_numbers(results, dnode.run(scenario, reference=True, transport="local"))


@pytest.mark.parametrize(
    "settings", quick(CASES + WITHOUT_GUARD, *CASES[::2], CASES[7], WITHOUT_GUARD[2]), ids=str
)
def test_both_transports_give_the_same_numbers(settings):
    assert_both_transports_agree(scenario_with(settings))


def test_copies_of_a_network_share_out_the_runs_and_give_the_same_numbers():
    star = [[0, node] for node in range(1, side())]
    settings = SMALL | {"network.links": star, "runs": 7, "steps": STEPS}
    assert_both_transports_agree(dnode.load_scenario("paper", settings))


def test_only_rank_0_warns_and_as_an_error_it_leaves_no_rank_waiting():
    disagreeing = scenario_with({"network.grid": [ranks(), 1], "consensus.rounds": 1})
    warned = False
    with warnings.catch_warnings():
        warnings.simplefilter("error", StudyWarning)
        try:
            dnode.run(disagreeing)
        except StudyWarning:
            warned = True
    assert warned == (this_rank() == 0)


def test_bad_input_raises_on_every_rank():
    with pytest.raises(dnode.InputError, match=f"has 5 nodes but the job has {ranks()} ranks"):
        dnode.run({"network": {"grid": [5, 1]}})
