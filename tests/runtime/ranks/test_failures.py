"""A job that is broken on purpose ends, leaves no rank behind, and can be resumed."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from support import assert_same_numbers, command_line, finish, flags, quick, study

pytestmark = pytest.mark.ranks
RANKS = 3
# With so many particles a batch has two runs.
LINE = {"network.grid": [RANKS, 1], "runs": 4, "steps": 4, "filter.particles": 10_000}
ENDS_WITHIN = 10  # seconds: a promise about failing, far above what it takes
# In a job, the last node stalls once the first batch is saved, so the job cannot end by itself.
STALLING = """
import glob, os, time
import numpy as np

class Range:
    def measure(self, state, sensor):
        if sensor[0] > 1000 and glob.glob(os.environ.get("STALL_AFTER", "")):
            time.sleep(600)
        return np.hypot(state[0] - sensor[0], state[1] - sensor[1])
"""


def rank_of(process):
    with suppress(psutil.Error):
        variables = process.environ()
        return variables.get("PMI_RANK") or variables.get("OMPI_COMM_WORLD_RANK")
    return None


def is_alive(process):
    """In a container nothing may collect a zombie. Its files stay open until its threads end."""
    with suppress(psutil.NoSuchProcess):
        has_ended = process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1
        return process.is_running() and not has_ended
    return False


@contextmanager
def running(out, settings):
    """A job that has saved its first runs, and its ranks by number."""
    job = subprocess.Popen(
        command_line("run", *flags(settings), "--out", out, ranks=RANKS),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"STALL_AFTER": f"{out}/unfinished/*.npz"},
    )
    ranks = {}
    try:
        while not list(out.glob("unfinished/*.npz")):
            assert job.poll() is None, job.stdout.read()
            time.sleep(0.01)
        for process in psutil.Process(job.pid).children(recursive=True):
            rank = rank_of(process)
            if rank is not None:
                ranks[int(rank)] = process
        assert len(ranks) == RANKS
        yield job, ranks
        deadline = time.monotonic() + 2
        while any(is_alive(process) for process in ranks.values()):
            assert time.monotonic() < deadline
            time.sleep(0.01)
    finally:
        for process in (*ranks.values(), job):
            with suppress(psutil.Error):
                process.kill()
        job.communicate()


@pytest.fixture(scope="module")
def stalling(tmp_path_factory):
    model = tmp_path_factory.mktemp("stalling") / "stalling.py"
    model.write_text(STALLING)
    return LINE | {"sensors.model": f"{model}:Range", "quantizer.bits": 0}


@pytest.fixture(scope="module")
def unbroken(stalling):
    return study(stalling)[0]


@pytest.mark.parametrize(
    ("rank", "number"),
    [
        pytest.param(0, signal.SIGKILL, marks=pytest.mark.long),
        (2, signal.SIGKILL),
        (None, signal.SIGINT),
        pytest.param(None, signal.SIGTERM, marks=pytest.mark.long),
        pytest.param(1, signal.SIGTERM, marks=pytest.mark.long),
    ],
    ids=["kill rank 0", "kill rank 2", "Ctrl-C", "terminate mpirun", "terminate rank 1"],
)
def test_a_signal_ends_the_job_and_resume_gives_the_same_numbers(
    rank, number, stalling, unbroken, tmp_path
):
    with running(tmp_path, stalling) as (job, ranks):
        victim = job if rank is None else ranks[rank]
        victim.send_signal(number)
        output, _ = job.communicate(timeout=ENDS_WITHIN)
    assert job.returncode != 0 and "Traceback" not in output, output
    assert not (tmp_path / "summary.json").exists()
    results, summary = study(stalling, out=tmp_path, resume=True)
    assert summary["job"]["resumed_runs"] == 2
    assert_same_numbers(results, unbroken)


@pytest.mark.parametrize("stuck", quick([0, 2], 2))
def test_a_stuck_neighbour_is_named(stuck, tmp_path):
    """Rank 0 is two hops from rank 2, and must not blame rank 1, which is only waiting."""
    settings = LINE | {"runs": 1000, "steps": 30, "network.timeout": 3}
    with running(tmp_path, settings) as (job, ranks):
        ranks[stuck].suspend()
        output, _ = job.communicate(timeout=60)
    assert job.returncode != 0
    assert f"rank {stuck}" in output.partition("waiting for")[2].splitlines()[0], output


MODEL = """
class Failing:
    def measure(self, state, sensor):
        if sensor[0] > 500 and state.shape[1] == 1:
            raise KeyError("only the last node fails")
        return state[0]
"""


def test_an_exception_on_one_rank_ends_the_job_and_is_shown(tmp_path):
    (tmp_path / "models.py").write_text(MODEL)
    failing = {"network.grid": [2, 1], "sensors.model": "models.py:Failing", "quantizer.bits": 0}
    done = finish(command_line("run", *flags(LINE | failing), ranks=2), cwd=tmp_path)
    assert done.returncode != 0
    assert "rank 1: Traceback" in done.stderr
    assert done.stderr.count("KeyError: 'only the last") == 1


def test_a_disk_that_fills_while_the_results_are_written(tmp_path):
    """A limit on file size fails writes as a full disk does, and needs no privileges."""
    kilobytes = 200  # more than a part, and less than results.nc
    settings = {"network.grid": [2, 1], "runs": 100, "steps": 4, "filter.particles": 100}
    line = command_line("run", *flags(settings), "--out", tmp_path, "--json", "--transport=local")
    done = finish(["bash", "-c", f'ulimit -f {kilobytes}; exec "$@"', "-", *line])
    assert done.returncode == 1, done.stderr
    assert done.stderr.count("\n") == 1 and "--resume" in done.stderr, done.stderr
    assert (tmp_path / "unfinished" / "results.nc").stat().st_size == 1024 * kilobytes
    _, summary = study(settings, out=tmp_path, resume=True)
    assert summary["job"]["resumed_runs"] == 100
