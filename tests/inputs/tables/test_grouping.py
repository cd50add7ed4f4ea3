"""A stream gives each step the rows that a recording gives it."""

import random
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import OUTPUTS

from dnode.inputs.tables import (
    Complaints,
    FileFormat,
    RowReader,
    Scanning,
    StepGrid,
    StreamFormat,
    read_recording,
    read_sensors,
)

SPEED = 340.0  # so an emission lasts 0.13 s at most among these sensors
PLACES = pd.DataFrame({"sensor": [*"abc"], "x": [0, 24, 0], "y": [0, 0, 18], "bias": [0, 0.5, 0]})
SECONDS = 12


@cache
def sensors_of(output):
    kinds = {"": (OUTPUTS[output],)}
    return read_sensors(PLACES, FileFormat(), kinds, heights=False), kinds


class Feed:
    """The same lines, for a stream and as a recording. Steps are 1 s apart."""

    def __init__(self, output, cluttered="", duplicates=None, start=None):
        self.sensors, self.kinds = sensors_of(output)
        self.files = FileFormat(duplicates=duplicates, time_unit="s")
        self.start = start
        flags = np.array([name in cluttered for name in "abc"])
        self.scanning = Scanning(may_miss=flags, cluttered=flags)
        form = StreamFormat(
            self.sensors, self.kinds, self.files, {}, *self.scanning, False, 0.0, SPEED
        )
        self.said = []
        complaints = Complaints(self.said.append)
        self.reader = RowReader(form, complaints)
        self.grid = StepGrid(form, 1.0, start, np.ones(3, bool), complaints, wrapped=True)

    def send(self, *lines):
        return [step for row in self.reader.read(list(lines)) for step in self.grid.add(row)]

    def assert_as_recorded(self, path, lines):
        path.write_text("\n".join(lines) + "\n")
        recording = read_recording(
            [path],
            None,
            self.sensors,
            self.files,
            self.kinds,
            dt=1.0,
            steps=None,
            start=self.start,
            where=None,
            axes=2,
            heights=False,
            speed=SPEED,
            max_steps=1000,
            scanning=self.scanning,
        )
        steps = [*self.send(*lines), *self.grid.finish()]
        assert [step.time for step in steps] == recording.time.tolist()
        for number, step in enumerate(steps):
            taken = recording.step == number
            assert [row.sensor for row in step.rows] == recording.sensor[taken].tolist(), number
            assert step.value.tobytes() == recording.value[taken].tobytes(), number
        assert [line for line in self.said if "recording.start" not in line] == []


def values(steps):
    return [step.value[:, 0].tolist() for step in steps]


def in_order(header, rows):
    """The first entry of a row is the time at which it is sent, and the rest are its cells."""
    rows = sorted(rows, key=lambda row: row[0])
    return [header, *(",".join(map(str, row[1:])) for row in rows)]


def jittered_times(rng, period):
    first = rng.uniform(0, period)
    times = np.arange(first, SECONDS, period)
    return [time + rng.uniform(0, 0.1 * period) for time in times if rng.random() < 0.9]


def random_scans(rng, cluttered, duplicates):
    """Sensors in clutter give bursts or empty rows, and the others may repeat themselves."""
    rows = []
    for name in "abc":
        period = rng.choice([0.3, 0.5, 1.0, 1.0, 1.7])
        pause = rng.choice([0, 0.02, 0.05]) * min(period, 1)
        for time in jittered_times(rng, period):
            if name in cluttered:
                scan = [rng.randrange(360) for _ in range(rng.randrange(6))] or [""]
                times = [round(time + index * pause, 3) for index in range(len(scan))]
            else:
                scan = [rng.randrange(360) for _ in range(rng.choice([1, 2]) if duplicates else 1)]
                times = [round(time, 2)] * len(scan)
            rows += [(at, at, name, value) for at, value in zip(times, scan, strict=True)]
    return in_order("time,sensor,value", rows)


def random_arrivals(rng, form, echoes):
    rows = []
    for ping, time in enumerate(jittered_times(rng, rng.choice([0.35, 0.5, 1.0, 1.5]))):
        heard = {name: round(time + rng.uniform(0, 0.09), 6) for name in rng.sample("abc", 3)}
        if rng.random() < 0.3:
            heard.popitem()
        if form == "wide":
            rows.append((time, *(heard.get(name, "") for name in "abc")))
            continue
        arrivals = list(heard.items())
        if echoes and rng.random() < 0.3:
            arrivals.append((arrivals[0][0], round(arrivals[0][1] + 0.03, 6)))
        for name, arrival in arrivals:
            if form == "detections":
                rows.append((arrival, arrival, name))
            elif form == "pings":
                rows.append((arrival, ping, name, arrival))
            elif form == "times":
                rows.append((time, round(time, 2), name, round(arrival - time, 6)))
            else:
                rows.append((arrival, round(arrival + 0.02, 5), name, arrival))
    headers = {"wide": "a,b,c", "detections": "time,sensor", "pings": "ping,sensor,toa"}
    return in_order(headers.get(form, "time,sensor,toa"), rows)


@pytest.mark.parametrize("seed", range(12))
def test_random_scans_and_repeats(seed, tmp_path):
    rng = random.Random(seed)
    cluttered = ["abc", "a", "ab", ""][seed % 4]
    duplicates = rng.choice([None, "mean", "last"])
    feed = Feed("bearing", cluttered, duplicates, start=rng.choice([None, 0.0, 2.0]))
    feed.assert_as_recorded(tmp_path / "rows.csv", random_scans(rng, cluttered, duplicates))


@pytest.mark.parametrize("seed", range(10))
def test_random_arrivals(seed, tmp_path):
    rng = random.Random(seed)
    form = ["detections", "pings", "times", "wide", "logged one by one"][seed % 5]
    duplicates = rng.choice([None, "mean", "last"])
    echoes = duplicates is not None and form != "logged one by one"
    feed = Feed("toa", duplicates=duplicates, start=rng.choice([None, 0.0, 2.0]))
    feed.assert_as_recorded(tmp_path / "rows.csv", random_arrivals(rng, form, echoes))


def test_a_step_waits_for_the_rest_of_a_scan_that_it_takes_and_no_longer():
    feed = Feed("range", cluttered="a", start=0.0)
    assert feed.send("0.42,a,1", "0.48,a,2", "0.52,c,9", "0.54,a,3", "0.64,,") == []
    assert values(feed.send("0.65,,")) == [[1, 2, 3]]
    assert values(feed.grid.finish()) == [[9]]


def test_a_scan_that_no_step_takes_delays_none_and_its_rest_is_no_new_scan():
    feed = Feed("range", cluttered="a")
    assert values(feed.send("0,a,1", "0.48,a,2", "0.5,c,9")) == [[1]]
    assert values(feed.send("0.52,a,3", "1.5,,")) == [[9]]
    assert feed.said == []


def test_an_emission_is_answered_with_its_last_arrival_and_never_divided():
    feed = Feed("toa", start=0.0)
    assert feed.send("time,sensor", "0.471,a", "0.502,b") == []
    assert [len(step.rows) for step in feed.send("0.533,c")] == [3]
    assert list(feed.grid.finish()) == []


def test_a_fast_scanner_is_not_taken_for_a_burst(tmp_path):
    lines = [f"{0.02 * index:.2f},a,{index}" for index in range(200)]
    Feed("range", cluttered="a").assert_as_recorded(
        tmp_path / "rows.csv", ["time,sensor,value", *lines]
    )


def test_rows_that_never_pause_do_not_hold_back_the_steps():
    feed = Feed("range", cluttered="a")
    assert len(feed.send(*(f"{second},a,1" for second in range(20)))) == 19
    assert len(feed.send(*(f"{20 + 0.05 * index:.2f},a,1" for index in range(120)))) >= 5


def test_arrivals_that_form_no_emission_are_skipped_and_the_stream_goes_on():
    feed = Feed("toa")
    run_together = ["0.001,a", "0.101,b", "0.201,a"]
    steps = feed.send("time,sensor", *run_together, "1.011,a", "1.021,b", "1.031,c")
    assert [len(step.rows) for step in steps] == [0, 3]
    (said,) = feed.said
    assert "cannot be told apart" in said
