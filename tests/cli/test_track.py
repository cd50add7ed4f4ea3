"""dnode track as a process, between two pipes."""

import json
import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from support import command_line, sensor_file

import dnode

SCENARIO = """
network.links = [[0, 1]]
sensors = { file = "sensors.csv", model = "range", sigma = 0.2 }
target = { mean = [4, 3, 0, 0], std = [1, 1, 0.1, 0.1] }
"""
STEP = "{0},s0,5\n{0},s1,6.7\n"


@contextmanager
def tracking(folder, *arguments):
    (scenario := folder / "scenario.toml").write_text(SCENARIO)
    sensor_file(folder, [(0, 0), (10, 0)])
    line = command_line("track", scenario, *arguments)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(line, text=True, bufsize=1, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def ask(process, rows):
    process.stdin.write(rows)
    return json.loads(process.stdout.readline())


def test_each_step_is_answered_while_the_input_is_open(tmp_path):
    with tracking(tmp_path, "--wait", 0.05) as process:
        first = ask(process, STEP.format(7))
        assert ask(process, "8,s9,5\n6,s0,5\n" + STEP.format(8))["time"] == 8
        assert ask(process, "9,s1,6.7\n")["used"] == ["s1"]  # only --wait ends this one
        rest, said = process.communicate("10,s0,5", timeout=60)
    with dnode.Tracker(tmp_path / "scenario.toml") as tracker:
        state = tracker.step({"s0": 5, "s1": 6.7})
    for name in ("estimate", "covariance", "fim", "bound"):
        assert np.array_equal(first[name], getattr(state, name))
    assert (first["step"], json.loads(rest)["step"], process.returncode) == (1, 4, 0)
    unknown, late, at_the_end = said.splitlines()
    assert "mirror image" in at_the_end  # two sensors lie on a line
    assert "row 3" in unknown and "'s9'" in unknown and "row 4" in late and "is late" in late


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.long)]
)
def test_a_signal_ends_it_with_the_waiting_step(tmp_path, number):
    with tracking(tmp_path) as process:
        process.stdin.write("0,s0,5\n0,s9,5\n")
        assert "'s9'" in process.stderr.readline()  # so it has taken the row before
        process.send_signal(number)
        assert process.wait(60) == 0
        assert (json.loads(process.stdout.read())["step"], process.stderr.read()) == (1, "")


@pytest.mark.long
def test_it_ends_quietly_when_nobody_reads(tmp_path):
    with tracking(tmp_path) as process:
        ask(process, STEP.format(0))
        process.stdout.close()
        process.stdin.write(STEP.format(1))
        assert (process.wait(60), process.stderr.read()) == (0, "")


@pytest.mark.long
@pytest.mark.parametrize(("rows", "status"), [("", 0), ("0,X,5\n", 2), ("0,s0,\n", 2)])
def test_input_without_a_reading(tmp_path, rows, status):
    with tracking(tmp_path) as process:
        output, said = process.communicate(rows, timeout=60)
    assert (process.returncode, output) == (status, "")
    assert ("no line of the input had a reading" in said) == bool(status)
