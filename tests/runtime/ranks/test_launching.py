import json
import os
import pty
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ROOT, SMALL, assert_same_numbers, cli, command_line, finish, flags, study

from dnode.runtime.launcher import launchers, mpi_library

pytestmark = pytest.mark.ranks
PAIR = {**SMALL, "network.grid": [2, 1]}


def messages(done):
    """Open MPI adds notes of its own."""
    return [line for line in done.stderr.splitlines() if "dnode:" in line]


@pytest.mark.parametrize(
    ("ranks", "selection"), [(4, "-m=not long"), pytest.param(9, "--long", marks=pytest.mark.long)]
)
def test_the_pytest_mpi_tests_pass_on_every_rank(ranks, selection):
    words = ["-m", "pytest", "--only-mpi", selection, "-qx", "--color=no"]
    words += ["-p", "no:cacheprovider", "-p", "no:xdist", "tests/runtime/ranks/test_on_ranks.py"]
    done = finish(launchers.mpirun(ranks, words), timeout=300, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
    none_skipped = r"(\d+) passed(?:, \d+ deselected)?(?:, \d+ warnings?)? in"
    passed = re.findall(none_skipped, done.stdout)
    assert len(passed) == ranks and len(set(passed)) == 1, done.stdout


def test_started_bare_it_starts_its_ranks_and_validates(tmp_path):
    done = cli("validate", "--json", "--set=runs=2", cwd=tmp_path)
    summary = json.loads(done.stdout)
    assert summary["job"]["ranks"] == 9 and 0 < summary["consensus"]["max_error"] <= 1e-9
    assert not done.stderr and not list(tmp_path.iterdir())


def test_validate_fails_with_two_metropolis_rounds():
    settings = {**SMALL, "consensus.rounds": 2, "consensus.method": "metropolis"}
    done = cli("validate", *flags(settings), "--set=network.grid=[3,1]", ranks=3, status=1)
    assert re.findall(r"^(\d) +\d\.\d\de", done.stdout, re.MULTILINE) == ["1", "2"]
    assert "FAIL" in done.stdout


BAD_USAGE = {
    "mpirun -n 9": ["run"],
    "unrecognized": ["run", "--colour"],
    "without mpirun": ["run", "--transport=local"],
}
BAD_SCENARIOS = {
    "disconnected": ["run", "--set=network.links=[[0,1],[2,3]]"],
    "unknown key": ["run", "--set=colour=red"],
}


@pytest.mark.parametrize(
    ("ranks", "cases"),
    [(2, BAD_USAGE), pytest.param(4, BAD_SCENARIOS, marks=pytest.mark.long)],
    ids=["usage", "scenarios"],
)
def test_bad_input_is_one_message_for_the_whole_job(ranks, cases, tmp_path):
    """The jobs run side by side, as their other ranks mostly wait for rank 0 to speak."""
    with ThreadPoolExecutor(len(cases)) as pool:
        jobs = {
            message: pool.submit(finish, command_line(*words, ranks=ranks), cwd=tmp_path)
            for message, words in cases.items()
        }
    for message, job in jobs.items():
        done = job.result()
        assert done.returncode == 2, done.stderr
        assert len(messages(done)) == 1 and message in done.stderr, done.stderr
    assert not list(tmp_path.iterdir())


def test_a_launcher_that_makes_worlds_of_size_1_is_refused(tmp_path):
    """This is what srun leaves when it was given no --mpi plugin."""
    environment = {**os.environ, "SLURM_STEP_NUM_TASKS": "9", "SLURM_PROCID": "0"}
    done = cli("run", status=2, cwd=tmp_path, env=environment)
    assert "wrong launcher" in done.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("vendor", "oversubscribe"), [("MPICH", False), ("Open MPI", True)])
def test_each_mpi_gets_only_its_own_flags(vendor, oversubscribe, monkeypatch):
    monkeypatch.setattr(mpi_library, "vendor", lambda: mpi_library.Vendor(vendor, "5"))
    line = launchers.mpirun(3, ["x.py"])
    if oversubscribe:
        assert "--oversubscribe" in line
    else:
        assert line[1:] == ["-n", "3", sys.executable, "x.py"]


def test_one_blas_thread_unless_the_user_has_chosen(monkeypatch):
    for given, expected in (({}, "1"), ({"OMP_NUM_THREADS": "4"}, None)):
        monkeypatch.setattr(os, "environ", given)
        launchers.limit_threads()
        assert given.get("OPENBLAS_NUM_THREADS") == expected


def test_a_terminal_gets_a_progress_bar_even_through_mpirun(tmp_path):
    screen, terminal = pty.openpty()
    line = command_line("run", *flags(PAIR), "--json", ranks=2)
    done = subprocess.run(line, stdout=subprocess.PIPE, stderr=terminal, cwd=tmp_path, timeout=100)
    os.close(terminal)
    shown = os.read(screen, 9999)
    os.close(screen)
    assert b"0/12" in shown and json.loads(done.stdout)["nodes"] == 2


@pytest.mark.long
def test_nine_ranks_on_a_cold_and_then_a_damaged_cache(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    impatient = flags({**SMALL, "network.timeout": 5})  # less than the compiling takes
    done = cli("run", *impatient, "--out", tmp_path / "cold", ranks=9, env=environment)
    assert done.stderr.count("compiling the kernels") == 1
    code = sorted(tmp_path.glob("cache/**/*.nbc"))
    index = sorted(tmp_path.glob("cache/**/*.nbi"))
    middle = code[0].read_bytes()
    code[0].write_bytes(middle[:999] + bytes(5000) + middle[5999:])
    index[1].write_bytes(b"torn")
    code[-1].unlink()
    cli("run", *flags(SMALL), "--out", tmp_path / "damaged", ranks=9, env=environment)
    for name in ("cold", "damaged"):
        assert_same_numbers(tmp_path / name, study(SMALL)[0])


@pytest.mark.long
def test_scale_on_real_ranks(tmp_path):
    words = ["scale", "--nodes=3", "--ranks=2,4", *flags(PAIR), "--out", tmp_path, "--json"]
    summary = json.loads(cli(*words).stdout)
    points = summary["points"]
    _, one, two = points
    assert [(p["scaling"], p["nodes"], p["ranks"]) for p in points] == [
        ("weak", 3, 3),
        ("strong", 2, 2),
        ("strong", 2, 4),
    ]
    assert (one["rmse"], one["bound"]) == (two["rmse"], two["bound"])
    assert two["oversubscribed"] == (summary["cores"] < 4) and (tmp_path / "scale.png").exists()
