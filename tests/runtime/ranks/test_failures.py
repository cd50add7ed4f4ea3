"""A job that is broken on purpose ends, leaves no rank behind, and can be resumed."""

import json
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from support import assert_same_numbers, cli, command_line, finish, flags, quick, study

pytestmark = pytest.mark.ranks
LINE = {"network.grid": [4, 1], "runs": 20, "steps": 30, "filter.particles": 10_000}
ENDS_WITHIN = 10  # seconds: a promise about failing, far above what it takes


def rank_of(process):
    with suppress(psutil.Error):
        variables = process.environ()
        return variables.get("PMI_RANK") or variables.get("OMPI_COMM_WORLD_RANK")
    return None


@contextmanager
def running(out, settings):
    """A job that has saved its first runs, and its ranks by number."""
    line = command_line("run", *flags(settings), "--out", out, ranks=4)
    job = subprocess.Popen(
        line, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    ranks = {}
    try:
        while not list(out.glob("unfinished/*.npz")):
            assert job.poll() is None, job.stdout.read()
            time.sleep(0.01)
        ranks = {int(n): p for p in psutil.Process(job.pid).children(True) if (n := rank_of(p))}
        assert len(ranks) == 4
        yield job, ranks
        _, left = psutil.wait_procs(ranks.values(), timeout=2)
        assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)
    finally:
        for process in (*ranks.values(), job):
            with suppress(psutil.Error):
                process.kill()
        job.communicate()


@pytest.fixture(scope="module")
def unbroken():
    return study(LINE)[0]


@pytest.mark.parametrize(
    ("rank", "number"),
    [
        pytest.param(0, signal.SIGKILL, marks=pytest.mark.long),
        (2, signal.SIGKILL),
        (None, signal.SIGINT),
        pytest.param(None, signal.SIGTERM, marks=pytest.mark.long),
        pytest.param(3, signal.SIGTERM, marks=pytest.mark.long),
    ],
    ids=["kill rank 0", "kill rank 2", "Ctrl-C", "terminate mpirun", "terminate rank 3"],
)
def test_a_signal_ends_the_job_and_resume_gives_the_same_numbers(rank, number, unbroken, tmp_path):
    with running(tmp_path, LINE) as (job, ranks):
        (job if rank is None else ranks[rank]).send_signal(number)
        output, _ = job.communicate(timeout=ENDS_WITHIN)
    assert job.returncode != 0 and "Traceback" not in output, output
    assert not (tmp_path / "summary.json").exists()
    results, summary = study(LINE, out=tmp_path, resume=True)
    assert summary["job"]["resumed_runs"] >= 2
    assert_same_numbers(results, unbroken)


@pytest.mark.parametrize("stuck", quick([0, 3], 3))
def test_a_stuck_neighbour_is_named(stuck, tmp_path):
    with running(tmp_path, {**LINE, "runs": 100, "network.timeout": 3}) as (job, ranks):
        ranks[stuck].suspend()
        output, _ = job.communicate(timeout=60)
    assert job.returncode != 0
    assert f"rank {stuck}" in output.partition("waiting for")[2].splitlines()[0], output


MODEL = """
class Failing:
    def measure(self, state, sensor):
        if sensor[0] > 1500 and state.shape[1] == 1:
            raise KeyError("only the last node fails")
        return state[0]
"""


def test_an_exception_on_one_rank_ends_the_job_and_is_shown(tmp_path):
    (tmp_path / "models.py").write_text(MODEL)
    settings = {**LINE, "sensors.model": "models.py:Failing", "quantizer.bits": 0}
    done = finish(command_line("run", *flags(settings), ranks=4), cwd=tmp_path)
    assert done.returncode != 0
    assert "rank 3: Traceback" in done.stderr and done.stderr.count("KeyError: 'only the last") == 1


def test_a_disk_that_fills_while_the_results_are_written(tmp_path):
    """A limit on file size fails writes as a full disk does, and needs no privileges."""
    settings = {"network.grid": [2, 1], "runs": 200, "steps": 20, "filter.particles": 1000}
    words = ["run", *flags(settings), "--out", tmp_path, "--json", "--transport=local"]
    done = finish(["bash", "-c", 'ulimit -f 1000; exec "$@"', "-", *command_line(*words)])
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "--resume" in done.stderr, (
        done.stderr
    )
    assert json.loads(cli(*words, "--resume").stdout)["job"]["resumed_runs"] == 200
