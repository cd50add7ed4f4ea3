"""Opt-in. They need root, iproute2, and Debian's slurm-wlm, munge and libpmix-dev."""

import json
import os
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, SMALL, assert_same_numbers, finish, flags, study

from dnode.runtime.launcher import launchers, mpi_library

pytestmark = pytest.mark.cluster
LAUNCH = ROOT / "launch"
PAIR = {**SMALL, "network.grid": [2, 1]}


def inside(script, folder, *command, **variables):
    apart = [
        "unshare",
        "--net",
        "--uts",
        "--mount",
        "--pid",
        "--fork",
        "--kill-child",
        "--mount-proc",
    ]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    line = [*apart, Path(__file__).with_name(script), folder, *command]
    return finish(line, cwd=folder, env={**os.environ, "PATH": path, **variables})


def is_open_mpi():
    return mpi_library.vendor().name == "Open MPI"


def test_the_slurm_job_script(tmp_path):
    job = ["sbatch", "--wait", "--ntasks=18", LAUNCH / "slurm-run.sbatch", *flags(SMALL)]
    done = inside("slurm.sh", tmp_path, *job, DNODE_PMI="pmix" if is_open_mpi() else "pmi2")
    assert done.returncode == 0, done.stderr + (tmp_path / "slurm-1.out").read_text()
    assert "on 18 MPI ranks" in (tmp_path / "slurm-1.out").read_text()
    assert_same_numbers(tmp_path / "results" / "job-1", study(SMALL)[0])


def test_the_slurm_scaling_script(tmp_path):
    job = [
        "sbatch",
        "--wait",
        LAUNCH / "slurm-scale.sbatch",
        "--nodes=4",
        "--ranks=9",
        *flags(SMALL),
    ]
    done = inside("slurm.sh", tmp_path, *job)
    assert done.returncode == 0, done.stderr + (tmp_path / "slurm-1.out").read_text()
    points = json.loads((tmp_path / "results" / "scale-1" / "summary.json").read_text())["points"]
    assert [point["ranks"] for point in points] == [4, 9]


def test_srun_without_an_mpi_plugin_is_refused(tmp_path):
    done = inside("slurm.sh", tmp_path, "srun", "--mpi=none", "-n9", "dnode", "run")
    assert done.returncode == 2 and done.stderr.count("wrong launcher") == 1, done.stderr
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("plugin", ["none", "pmi2"])
@pytest.mark.parametrize("tasks", [1, 4])
def test_the_commands_work_in_an_interactive_shell(tasks, plugin, tmp_path):
    run = ["dnode", "run", "scenario.toml", *flags(PAIR), "--out"]
    commands = [
        ["dnode", "init"],
        [*run, "local", "--transport=local"],
        [*run, "ranks"],
        [*run, "again"],
        ["dnode", "report", "ranks"],
    ]
    # Only task 0 has the terminal, and the other tasks' shells end at once.
    typed = f"[ -t 0 ] || exit 0; {' && '.join(map(shlex.join, commands))}; exit $?"
    srun = ["srun", f"--mpi={plugin}", f"-n{tasks}", "--pty", "bash", "--norc", "-ic", typed]
    done = inside("slurm.sh", tmp_path, "script", "-qec", shlex.join(srun), "/dev/null")
    assert done.returncode == 0 and done.stdout.count("on 2 MPI ranks") == 2, done.stdout
    assert_same_numbers(tmp_path / "local", tmp_path / "ranks")
    assert (tmp_path / "ranks" / "report.html").exists()


def test_one_task_without_an_mpi_library_ends_the_step(tmp_path):
    start = '[ "$SLURM_PROCID" = 0 ] || export MPI4PY_LIBMPI=/nowhere/libmpi.so; exec "$@"'
    srun = ["srun", "--mpi=pmix" if is_open_mpi() else "--mpi=pmi2", "-n2"]
    if is_open_mpi():
        srun.append("--kill-on-bad-exit")
    done = inside("slurm.sh", tmp_path, *srun, "sh", "-c", start, "-", "dnode", "run", *flags(PAIR))
    assert done.returncode != 0 and "rank 1 on solo: no MPI" in done.stderr, done.stderr


def test_nine_ranks_on_three_hosts_over_tcp_with_no_shared_folder(tmp_path):
    private = shutil.copytree(LAUNCH / "examples", tmp_path / "private")
    hostfile = LAUNCH / "hosts.txt"
    remote = tmp_path / "remote"
    spread = ["-hostfile", hostfile, "-launcher", "ssh", "-launcher-exec", remote]
    if is_open_mpi():
        hostfile = tmp_path / "hosts.txt"
        hostfile.write_text((LAUNCH / "hosts.txt").read_text().replace(":3", " slots=3"))
        spread = ["-hostfile", hostfile, "--prtemca", "plm_ssh_agent", remote]
    settings = {"network.grid": [3, 3], "runs": 20}
    scenario = private / "acceleration.toml"
    mpirun, *rest = launchers.mpirun(9, ["-m", "dnode", "run", scenario, *flags(settings)])
    done = inside(
        "hosts.sh", tmp_path, mpirun, *spread, *rest, "--out", private / "out", FI_PROVIDER="tcp"
    )
    assert done.returncode == 0, done.stdout + done.stderr

    results, _ = study(settings, scenario)
    assert_same_numbers(private / "out", results)
    # Of the 24 messages of a round, 6 leave the middle row, which is on beta.
    links = {link["ifname"]: link for link in json.loads((tmp_path / "links.json").read_text())}
    assert links["beta"]["stats64"]["tx"]["bytes"] > int(results.bytes.sum()) * 6 / 24
