"""A script whose ranks part ways between two studies ends, and does not hang."""

import signal
import subprocess
import time

import pytest
from support import command_line, finish

from dnode.runtime.launcher import launchers

SCRIPT = """
import sys, dnode
keys = {{"steps": 2, "network.grid": [2, 1], "filter.particles": 50, "sensors.sigma": 1}}
results = dnode.run(keys)
from mpi4py import MPI
from dnode.runtime.transport import roll_call
{between}
dnode.run(keys)
{after}
"""


def run(between="", after=""):
    script = SCRIPT.format(between=between, after=after)
    return finish(launchers.mpirun(2, ["-c", script]), timeout=60)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("between", "words"),
    [
        pytest.param(
            "results and results.attrs['slip']",
            ("KeyError: 'slip'", "failed on rank 0"),
            marks=pytest.mark.long,
        ),
        (
            "roll_call._GRACE = 0.2; results.bound; MPI.COMM_WORLD.barrier()",
            ("AttributeError", "rank 1: the script failed"),
        ),
        ("results and sys.exit(0)", ("rank 0 has left the script",)),
    ],
    ids=["exception on rank 0", "exception while another waits", "exit"],
)
def test_a_rank_that_drops_out_ends_the_job(between, words):
    done = run(between)
    assert done.returncode and all(word in done.stderr for word in words), done.stderr


@pytest.mark.ranks
@pytest.mark.long
def test_ranks_may_end_at_their_own_pace_and_in_their_own_way():
    done = run(after="results and (__import__('time').sleep(2.5), print('late'), MPI.Finalize())")
    assert (done.returncode, done.stdout) == (0, "late\n"), done.stderr


def test_a_command_that_keeps_no_work_promises_none(tmp_path):
    out = tmp_path / "out"
    line = command_line("place", "--sensors", 250, "--out", out)
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        while not (out / ".draft").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == "dnode: interrupted; nothing was written.\n"
    assert [path.name for path in out.iterdir()] == [".lock"]


def test_a_notebook_in_a_shell_of_srun_is_no_task(monkeypatch):
    variables = {"STEP_NUM_TASKS": "4", "PROCID": "0", "PTY_PORT": "9", "TASK_PID": "100"}
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    for leader, expected in ((100, (launchers.SRUN, 0, 4)), (200, None)):
        monkeypatch.setattr("os.getpgrp", lambda leader=leader: leader)
        monkeypatch.setattr("os.getsid", lambda _, leader=leader: leader)
        assert launchers.detect() == expected
