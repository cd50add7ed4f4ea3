"""Shells, launchers and MPI libraries as clusters have them."""

import ctypes.util
import json
import os
import shlex
import signal
import subprocess
import sys
import time

import psutil
import pytest
from support import SMALL, cli, command_line, finish, flags

from dnode.runtime.launcher import launchers, mpi_library

pytestmark = pytest.mark.ranks
PAIR = flags({**SMALL, "network.grid": [2, 1]})
STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
ON_RANK_1 = '[ "${PMI_RANK:-${PMI_ID:-$OMPI_COMM_WORLD_RANK}}" = 1 ]'


def only_mpich():
    if mpi_library.vendor().name != "MPICH":
        pytest.skip("needs MPICH's mpirun")


def two_ranks(on_rank_1, line):
    """A job whose rank 1 first runs a shell command."""
    return [
        *launchers.mpirun(2, [])[:-1],
        "sh",
        "-c",
        f'{ON_RANK_1} && {on_rank_1}; exec "$@"',
        "-",
        *line,
    ]


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, None),
        ({"SLURM_PROCID": "0", "SLURM_JOB_ID": "7"}, None),  # a batch script
        ({"PMI_RANK": "0", "PMI_SIZE": "1", "PMI_FD": "5"}, None),
        ({**STEP, "SLURM_PTY_PORT": "9", "PMI_RANK": "0", "PMI_SIZE": "4"}, None),
        ({**STEP, "SLURM_PTY_PORT": "9", "SLURM_PROCID": "2"}, (2, 4)),
        ({**STEP, "PMIX_RANK": "0"}, (0, 4)),
        (
            {
                **STEP,
                "SLURM_PTY_PORT": "9",
                "PMI_RANK": "0",
                "PMI_SIZE": "4",
                "MPI_LOCALNRANKS": "4",
            },
            (0, 4),
        ),
        ({**STEP, "OMPI_COMM_WORLD_RANK": "8", "OMPI_COMM_WORLD_SIZE": "9"}, (8, 9)),
        ({"PMI_ID": "2", "PMI_PORT": "host:1"}, (2, None)),
        ({"PALS_RANKID": "5"}, (5, None)),
        ({"FLUX_TASK_RANK": "1", "FLUX_JOB_SIZE": "3"}, (1, 3)),
        ({"PMI_CONTROL_PORT": "1"}, (None, None)),
    ],
)
def test_rank_and_size_under_each_launcher(variables, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "getpgrp", lambda: os.getsid(0) + 1)  # as under an interactive shell
    launch = launchers.detect()
    assert (launch and (launch.rank, launch.size)) == expected


def test_only_task_0_of_srun_runs_a_command_of_one_process(tmp_path):
    other = cli("init", status=2, cwd=tmp_path, env=os.environ | STEP | {"SLURM_PROCID": "1"})
    assert "srun -n 1" in other.stderr and not list(tmp_path.iterdir())
    cli("init", cwd=tmp_path, env=os.environ | STEP)
    cli("run", "scenario.toml", *PAIR, "--transport=local", cwd=tmp_path, env=os.environ | STEP)


def test_a_shell_of_one_task_starts_job_after_job(tmp_path):
    only_mpich()
    lone = [*PAIR, "--set=network.grid=[1,1]"]
    typed = " && ".join(shlex.join(command_line("run", *each)) for each in (lone, PAIR))
    done = finish([*launchers.mpirun(1, [])[:-1], "sh", "-c", typed], cwd=tmp_path)
    assert done.returncode == 0 and "on 2 MPI ranks" in done.stdout, done.stderr
    assert "on 1 MPI rank" in done.stdout


def test_a_launcher_that_tells_no_size_runs_one_job(tmp_path):
    only_mpich()
    mpirun, *rest = command_line("run", *PAIR, "--json", ranks=2)
    done = finish([mpirun, "-pmi-port", *rest], cwd=tmp_path)
    assert json.loads(done.stdout)["job"]["ranks"] == 2
    assert len(list((tmp_path / "results").iterdir())) == 1


def test_one_process_of_such_a_launcher_runs_every_node(tmp_path):
    done = cli("run", *PAIR, "--json", cwd=tmp_path, env=os.environ | {"PALS_RANKID": "0"})
    assert json.loads(done.stdout)["job"]["transport"] == "local" and "one rank" in done.stderr


@pytest.mark.parametrize(
    "line",
    [command_line("run", *PAIR), [sys.executable, "-c", "import dnode; dnode.run()"]],
    ids=["command", "script"],
)
def test_one_rank_without_an_mpi_library_ends_the_job(line, tmp_path):
    job = two_ranks("export MPI4PY_LIBMPI=/nowhere/libmpi.so", line)
    done = finish(job, timeout=60, cwd=tmp_path)
    assert done.returncode != 0 and done.stderr.count("/nowhere/libmpi.so") == 1, done.stderr


def test_sigterm_ends_a_rank_that_waits_for_mpi_to_start(tmp_path):
    line = two_ranks("exec sleep 60", command_line("run", *PAIR))
    with subprocess.Popen(line, stdin=subprocess.DEVNULL, cwd=tmp_path) as job:
        try:
            waiting = []
            while not waiting:
                assert job.poll() is None
                waiting = ranks_with_mpi(job)
            time.sleep(0.5)
            waiting[0].send_signal(signal.SIGTERM)
            assert job.wait(10) != 0
        finally:
            job.terminate()


def ranks_with_mpi(job):
    time.sleep(0.05)
    try:
        children = psutil.Process(job.pid).children(True)
        return [p for p in children if any("mpi4py" in part.path for part in p.memory_maps())]
    except psutil.Error:
        return []


def test_a_rank_that_never_starts_is_not_awaited_for_ever(tmp_path):
    code = "from dnode.cli import main; main.mpi_library.START_UP = 1; main.main()"
    done = finish(two_ranks("exec sleep 60", [sys.executable, "-c", code, "run"]), 30, cwd=tmp_path)
    assert done.returncode != 0 and "Timeout" in done.stderr


def test_a_library_that_is_there_but_fails_shows_the_loaders_error(tmp_path):
    (tmp_path / "libmpi.so").write_text("no library " * 20)
    broken = os.environ | {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")}
    done = cli("run", *PAIR, cwd=tmp_path, env=broken)
    assert "invalid ELF header" in done.stderr and "no MPI is installed" not in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="for Debian's MPICH")
def test_a_library_loads_under_a_second_name():
    from dnode.runtime.launcher.alias import load_as

    with pytest.raises(OSError, match="libsecond"):
        ctypes.CDLL("libsecond.so.1")
    load_as("libsecond.so.1", ctypes.util.find_library("m"))
    assert ctypes.CDLL("libsecond.so.1").ilogb(ctypes.c_double(1024.0)) == 10


def test_debians_mpirun_of_the_right_family_is_chosen(tmp_path, monkeypatch):
    for name in ("mpirun", "mpirun.mpich", "mpirun.openmpi"):
        (tmp_path / name).touch(0o755)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    assert launchers.find_mpirun("MPICH") == str(tmp_path / "mpirun.mpich")
    assert launchers.find_mpirun("Open MPI") == str(tmp_path / "mpirun.openmpi")
