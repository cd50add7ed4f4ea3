import json
import os
import pty
import re
import subprocess
import sys

import pytest
from support import ROOT, SMALL, assert_same_numbers, cli, command_line, finish, flags, study

from dnode.runtime.launcher import launchers, mpi_library

pytestmark = pytest.mark.ranks
PAIR = {**SMALL, "network.grid": [2, 1]}


def messages(done):
    """Open MPI adds notes of its own."""
    return [line for line in done.stderr.splitlines() if "dnode:" in line]


@pytest.mark.parametrize("chosen", ["not long", pytest.param("long", marks=pytest.mark.long)])
def test_the_pytest_mpi_tests_pass_on_nine_ranks(chosen):
    words = [
        "-m",
        "pytest",
        "--only-mpi",
        "--long",
        f"-m={chosen}",
        "-qx",
        "--color=no",
        "-p",
        "no:cacheprovider",
        "tests/runtime/ranks/test_on_ranks.py",
    ]
    done = finish(launchers.mpirun(9, words), timeout=300, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
    listed = finish([sys.executable, *words, "--collect-only"], cwd=ROOT).stdout.count("::")
    none_skipped = r"(\d+) passed, \d+ deselected(?:, \d+ warnings?)? in"
    passed = re.findall(none_skipped, done.stdout)
    assert passed == [str(listed)] * 9, done.stdout


def test_started_bare_it_starts_its_ranks_and_validates(tmp_path):
    done = cli("validate", "--json", "--set=runs=2", cwd=tmp_path)
    summary = json.loads(done.stdout)
    assert summary["job"]["ranks"] == 9 and 0 < summary["consensus"]["max_error"] <= 1e-9
    assert not done.stderr and not list(tmp_path.iterdir())


def test_validate_fails_with_two_metropolis_rounds():
    settings = {**SMALL, "consensus.rounds": 2, "consensus.method": "metropolis"}
    done = cli("validate", *flags(settings), ranks=9, status=1)
    assert re.findall(r"^(\d) +\d\.\d\de", done.stdout, re.MULTILINE) == ["1", "2"]
    assert "FAIL" in done.stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run"], "mpirun -n 9"),
        pytest.param(
            ["run", "--set=network.links=[[0,1],[2,3]]"], "disconnected", marks=pytest.mark.long
        ),
        pytest.param(["run", "--set=colour=red"], "unknown key", marks=pytest.mark.long),
        (["run", "--colour"], "unrecognized"),
        (["run", "--transport=local"], "without mpirun"),
    ],
)
def test_bad_input_is_one_message_for_the_whole_job(words, message, tmp_path):
    done = cli(*words, ranks=4, status=2, cwd=tmp_path)
    assert len(messages(done)) == 1 and message in done.stderr and not list(tmp_path.iterdir())


def test_a_launcher_that_makes_worlds_of_size_1_is_refused(tmp_path):
    """This is what srun leaves when it was given no --mpi plugin."""
    environment = {**os.environ, "SLURM_STEP_NUM_TASKS": "9", "SLURM_PROCID": "0"}
    done = cli("run", status=2, cwd=tmp_path, env=environment)
    assert "wrong launcher" in done.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("vendor", "oversubscribe"), [("MPICH", False), ("Open MPI", True)])
def test_each_mpi_gets_only_its_own_flags(vendor, oversubscribe, monkeypatch):
    monkeypatch.setattr(mpi_library, "vendor", lambda: (vendor, "5"))
    line = launchers.mpirun(3, ["x.py"])
    assert (
        ("--oversubscribe" in line)
        == oversubscribe
        == (line[1:] != ["-n", "3", sys.executable, "x.py"])
    )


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
    code, index = (sorted(tmp_path.glob(f"cache/**/*.{end}")) for end in ("nbc", "nbi"))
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
    _, one, two = points = summary["points"]
    assert [(p["scaling"], p["nodes"], p["ranks"]) for p in points] == [
        ("weak", 3, 3),
        ("strong", 2, 2),
        ("strong", 2, 4),
    ]
    assert (one["rmse"], one["bound"]) == (two["rmse"], two["bound"])
    assert two["oversubscribed"] == (summary["cores"] < 4) and (tmp_path / "scale.png").exists()
