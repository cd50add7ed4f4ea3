"""dnode track between two pipes."""

import json
import os
import select
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from support import command_line, sensor_file

import dnode
from dnode.cli import track
from dnode.cli.parser import parse

SCENARIO = """
network.links = [[0, 1]]
sensors = { file = "sensors.csv", model = "range", sigma = 0.2 }
target = { mean = [4, 3, 0, 0], std = [1, 1, 0.1, 0.1] }
"""
STEP = "{0},s0,5\n{0},s1,6.7\n"


def scenario_in(folder):
    scenario = folder / "scenario.toml"
    scenario.write_text(SCENARIO)
    sensor_file(folder, [(0, 0), (10, 0)])
    return scenario


@contextmanager
def tracking(folder):
    line = command_line("track", scenario_in(folder))
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(line, text=True, bufsize=1, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def ask(process, rows):
    process.stdin.write(rows)
    return next_answer(process)


def next_answer(process):
    assert select.select([process.stdout], [], [], 60)[0], "no answer came"
    return json.loads(process.stdout.readline())


@pytest.fixture
def pipes(monkeypatch):
    """The far ends of the input and the output of the command, if it runs in this process."""
    read_rows, write_rows = os.pipe()
    read_answers, write_answers = os.pipe()
    monkeypatch.setattr(track, "_INPUT", read_rows)
    monkeypatch.setattr(track, "_OUTPUT", write_answers)
    monkeypatch.setattr(sys, "stdout", sys.stdout)  # which the command replaces
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    with os.fdopen(write_rows, "w", buffering=1) as rows, os.fdopen(read_answers) as answers:
        yield SimpleNamespace(stdin=rows, stdout=answers)
    signal.set_wakeup_fd(-1)
    for number, handler in handlers.items():
        signal.signal(number, handler)
    os.close(read_rows)
    os.close(write_answers)


def test_each_step_is_answered_while_the_input_is_open(tmp_path, pipes, capsys):
    def converse():
        with pipes.stdin:
            answers = [
                ask(pipes, STEP.format(7)),
                ask(pipes, "8,s9,5\n6,s0,5\n" + STEP.format(8)),
                ask(pipes, "9,s1,6.7\n"),  # only --wait ends this one
            ]
            pipes.stdin.write("10,s0,5")
        return [*answers, next_answer(pipes)]

    arguments = parse(["track", str(scenario_in(tmp_path)), "--wait", "0.05"])
    with ThreadPoolExecutor() as threads:
        conversation = threads.submit(converse)
        status = track.execute(arguments)
    first, second, third, last = conversation.result()
    with dnode.Tracker(tmp_path / "scenario.toml") as tracker:
        state = tracker.step({"s0": 5, "s1": 6.7})
    for name in ("estimate", "covariance", "fim", "bound"):
        assert np.array_equal(first[name], getattr(state, name))
    assert (second["time"], third["used"]) == (8, ["s1"])
    assert (first["step"], last["step"], status) == (1, 4, 0)
    unknown, late, at_the_end = capsys.readouterr().err.splitlines()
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
