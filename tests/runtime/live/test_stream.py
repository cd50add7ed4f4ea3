"""From the bytes that dnode track reads to its answers, without a process of its own."""

import numpy as np
import pandas as pd
import pytest
from fed import assert_same_states, room, sightings, stored_readings
from support import quick, real_scenario

import dnode
from dnode.common.findings import Finding
from dnode.inputs.tables import Complaints
from dnode.runtime.live.stream import StreamTracker

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

ROWS = sightings(4)[["time", "sensor", "range"]].round(3)
PLAIN = ROWS.to_csv(index=False, header=False)


class Stream:
    def __init__(self, keys=None):
        self.said = []
        self.tracker = StreamTracker(dnode.load_scenario(keys or room()), self.said.append)

    def send(self, data):
        data = data.encode() if isinstance(data, str) else data
        return [self.tracker.answer(step) for step in self.tracker.steps(data)]

    def whole(self, data, size=1 << 14):
        pieces = [data[start : start + size] for start in range(0, len(data), size)]
        return [answer for piece in [*pieces, b""] for answer in self.send(piece)]


@pytest.fixture(scope="module")
def plain():
    with dnode.Tracker(room()) as tracker:
        steps = (own.set_index("sensor")["range"] for _, own in ROWS.groupby("time"))
        return [tracker.step(readings).estimate.tolist() for readings in steps]


def estimates(answers):
    return [answer["estimate"] for answer in answers]


FORMS = {
    "no header": PLAIN,
    "header": f"time,sensor,value\n{PLAIN}",
    "other order": ROWS[["sensor", "range", "time"]].to_csv(index=False),
    "wide": ROWS.pivot(index="time", columns="sensor", values="range").to_csv(),
    "decimal commas": ROWS.to_csv(index=False, sep=";", decimal=","),
    "spaces": PLAIN.replace(",", "  "),
    "Windows": f"time,sensor,value\n{PLAIN}".replace("\n", "\r\n").encode("utf-16"),
    "comments": "# started\n\n" + PLAIN.replace("\n", "\n\n# fine\n"),
    "no last line break": PLAIN.strip(),
}


@pytest.mark.parametrize("size", [1, 1000], ids=["trickling", "at once"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_same_rows(form, size, plain):
    stream = Stream()
    assert estimates(stream.whole(FORMS[form], size)) == plain
    assert stream.said == []


def test_a_step_is_answered_as_soon_as_no_row_can_change_it():
    stream = Stream()
    assert stream.send("0,A,5\n0,B,6.7\n0,C,7.8\n") == []
    assert [each["used"] for each in stream.send("0,D,6.4\n")] == [tuple("ABCD")]
    assert stream.send("0.5,A,5.2\n") == []
    gap = stream.send("2,B,6.2\n")
    assert [(each["time"], each["used"]) for each in gap] == [(0.5, ("A",)), (1, ()), (1.5, ())]
    assert [each["used"] for each in stream.send("2.5,,\n")] == [("B",)]
    assert stream.send(b"") == stream.said == []


BAD = {
    "0.5,E,3": "'E'",
    "0.5,B,far": "'far' is not a number",
    "0.5,B,inf": "not a finite number",
    "soon,B,3": "'soon'",
    "0.5,B": "2 cells",
    "0.5,B,3,4": "4 cells",
    "0,B,3": "is late",
    "5000,B,3": "no next row bears that out",
    "0.5,A,9": "differs from row 5",
    '0.5,"B,3': "row 6",
    "\x02\x9f\x07": "row 6",
    "9" * 200_000: "over 100,000 characters",
}


@pytest.mark.parametrize("line", BAD, ids=lambda line: ascii(line[:12]))
def test_a_bad_line_is_reported_and_skipped(line, plain):
    lines = PLAIN.splitlines(keepends=True)
    stream = Stream()
    assert estimates(stream.whole("".join([*lines[:5], f"{line}\n", *lines[5:]]))) == plain
    (said,) = stream.said
    assert said.startswith("skipped: standard input, row 6") and BAD[line] in said, said


def test_a_header_that_does_not_fit_is_refused():
    with pytest.raises(dnode.InputError, match="standard input"):
        Stream().send("time,sensor,colour,size\n")


def test_each_distinct_problem_is_told_once():
    said = []
    complaints = Complaints(said.append)
    for row in range(1, 4):
        for column in ("sensor_x", "sensor_y"):
            complaints.warn(Finding("unreadable-column", column, columns=[column], row=row))
        complaints.warn(Finding("time-gap", "gap", row=row, steps=30 * row))
        complaints.warn(Finding("long-time-gap", "long gap", row=row, steps=1e5 * row))
    assert said == [f"warning: {text}" for text in ("sensor_x", "sensor_y", "gap", "long gap")]


def test_every_missing_column_of_a_selection_is_named_in_order(tmp_path):
    path = tmp_path / "readings.csv"
    where = dict.fromkeys(["tag", "floor", "lap", "mode"], 1)
    ROWS.assign(**where).to_csv(path, index=False)
    stream = Stream(room() | {"recording.readings": path, "recording.where": where})
    stream.whole(PLAIN)
    assert all(repr(key) in said for key, said in zip(where, stream.said, strict=True))


def test_a_long_pause_is_crossed_in_one_step():
    stream = Stream(room() | {"fusion.method": "kalman"})
    answers = stream.whole("0,A,5\n10000,A,5\n10000.5,A,5\n")
    assert [each["time"] for each in answers] == [0, 10000, 10000.5]
    assert answers[1]["covariance"][1][1] > 1e4 and "crossed in one step" in stream.said[0]


def _uneven():
    """Sensors that read at their own times, some of them twice in a step."""
    rows = pd.concat([sightings(), sightings().sample(12, random_state=1)])
    rows["time"] += np.random.default_rng(1).uniform(0, 0.45, len(rows)).round(3)
    return {"sensors.active": 1, "sensors.selection": "bound"}, rows[["time", "sensor", "range"]]


def _cluttered():
    true = sightings().drop([2, 5, 13])[["time", "sensor", "range"]]
    rows = pd.concat([true, true.iloc[::3].assign(range=9.5)])
    rows.loc[[8, 20], "range"] = np.nan
    return {"sensors.detection": 0.8, "sensors.clutter": 0.05}, rows


def _bursts():
    """From the second on, each scan begins in one step and ends in the next."""
    true = sightings()[["time", "sensor", "range"]]
    true["time"] += 0.21 * (true.time > 0)
    false = [true.assign(time=true.time + 0.03 * k, range=9.0 + k) for k in (1, 2)]
    rows = pd.concat([true, *false]).round(3)
    return {"sensors.detection": 0.8, "sensors.clutter": 0.2}, rows


def _arrivals():
    """From the second on, the border between two steps falls among an emission's arrivals."""
    rows = sightings()
    rows["time"] += (0.25 - 1 / 340) * (rows.time > 0) + (rows["range"] / 340).round(6)
    return {"sensors.model": "toa", "sensors.speed": 340}, rows[["time", "sensor"]]


def _differences():
    rows = sightings()
    rows["tdoa"] = rows["range"] - rows["range"][::4].repeat(4).to_numpy()
    return {"sensors.model": "tdoa", "sensors.reference": "A"}, rows[["time", "sensor", "tdoa"]]


@pytest.mark.parametrize(
    "case", quick([_uneven, _cluttered, _bursts, _arrivals, _differences], _cluttered)
)
def test_a_recording_gives_its_studys_numbers(case, tmp_path):
    overrides, rows = case()
    path = tmp_path / "readings.csv"
    rows.sort_values("time", kind="stable").to_csv(path, index=False)
    keys = room() | overrides | {"recording.readings": path}
    stream = Stream(keys)
    assert_same_states(stream.whole(path.read_bytes(), 100), dnode.run(keys))
    assert stream.said == []


@pytest.mark.long
def test_a_simulation_gives_its_studys_numbers():
    keys = dnode.load_scenario("paper", {"runs": 1, "steps": 8, "filter.particles": 100})
    results = dnode.run(keys)
    text = "".join(
        f"{time},{name},{value}\n"
        for time, readings in enumerate(stored_readings(results), 1)
        for name, (value,) in readings.items()
    )
    assert_same_states(Stream(keys).whole(text), results)


@pytest.mark.long
@pytest.mark.parametrize("name", ["uwb", "drone", "rssi"])
def test_a_real_recording_gives_its_studys_numbers(name):
    keys = dnode.load_scenario(real_scenario(name), {"filter.particles": 100, "runs": 1})
    with open(keys.recording.readings, "rb") as file:  # noqa: PTH123
        assert_same_states(Stream(keys).whole(file.read()), dnode.run(keys))
