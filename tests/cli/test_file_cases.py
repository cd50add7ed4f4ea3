"""Files as people bring them, from end to end. The advice in each message is followed."""

import math
import re
import tomllib
from itertools import count

import pytest
from support import codes, values_of, write_rows

import dnode
from dnode.calibration import likely_cause
from dnode.runtime.planning.study import Study
from dnode.runtime.study.options import Options
from dnode.runtime.study.runner import run_study
from dnode.runtime.transport.local import LocalTransport

pytestmark = pytest.mark.usefixtures("unsaved_arrays")

ANCHORS = {"north": (1, 12), "east": (13, 2), "west": (-2, -1)}
TAG = (4, 5)
OTHER_TAG = (4.6, 5.3)
TIMES = range(6)
NEAR = 0.03  # metres; the readings have no noise


def ranges(tag=TAG, times=TIMES, height=0):
    return [
        (time, name, round(math.hypot(math.dist(place, tag), height), 4))
        for time in times
        for name, place in ANCHORS.items()
    ]


def bearing(name):
    x, y = ANCHORS[name]
    return round(math.degrees(math.atan2(TAG[0] - x, TAG[1] - y)), 3)


def sensors(column, *cells):
    rows = [
        (name, *place, cell) for (name, place), cell in zip(ANCHORS.items(), cells, strict=True)
    ]
    return f"sensor,x,y,{column}", rows


def truth(header, *place):
    return f"time,{header}", [(time, *place) for time in (0, TIMES[-1])]


@pytest.fixture
def case(tmp_path):
    """Write clean files but for those given. Returns a function that runs them with more keys."""

    folders = (tmp_path / f"results-{number}" for number in count())

    def write(**tables):
        clean = {
            "sensors": sensors("node", 0, 0, 0),
            "readings": ("time,sensor,value", ranges()),
            "truth": truth("x,y", *TAG),
        }
        paths = {n: write_rows(tmp_path / f"{n}.csv", *t) for n, t in (clean | tables).items()}
        keys = {
            "network.links": [],
            "target": {"noise": 0.01, "mean": [*TAG, 0, 0], "std": [1, 1, 0.1, 0.1]},
            "sensors": {"model": "range", "sigma": 0.1, "file": paths["sensors"]},
            "recording": {"readings": paths["readings"], "truth": paths["truth"]},
        }
        return lambda more=None: summary_of(dnode.load_scenario(keys, more), next(folders))

    return write


def summary_of(scenario, out):
    """As the command runs a study. dnode.run would also load every array."""
    transport = LocalTransport()
    return run_study(Study(scenario, transport), transport, out, Options(), likely_cause)


def warning(summary, code):
    """Its text, which holds the advice."""
    (text,) = (finding["text"] for finding in summary["findings"] if finding["code"] == code)
    return text


def refusal(run):
    with pytest.raises(dnode.InputError) as caught:
        run()
    return str(caught.value)


def advice(message, *keys):
    """The settings as the message spells them."""
    value = r' = (\{.*?\}|\[.*?\]|".*?"|[\d.]*\d)'
    spelt = {key: re.search(re.escape(key) + value, message)[1] for key in keys}
    return {key: tomllib.loads(f"value = {text}")["value"] for key, text in spelt.items()}


def assert_right(summary):
    assert summary["rmse"] < NEAR and not summary["lost_runs"]
    assert set(codes(summary)) <= {"white-noise-assumed"}, summary["warnings"]


def test_sensors_without_a_node(case):
    assert_right(case(sensors=("sensor,x,y", [(name, *at) for name, at in ANCHORS.items()]))())


def test_anchors_above_the_target(case):
    run = case(
        sensors=sensors("z", 3.5, 3.5, 3.5),
        readings=("time,sensor,value", ranges(height=3.5)),
        truth=truth("x,y,z", *TAG, 0),
    )
    flat = run()
    assert values_of(flat, "unused-height")["column"] == "z"
    for fix in ("target.height", "target.dimensions = 3"):
        assert fix in warning(flat, "unused-height")
    assert_right(run({"target.height": 0}))
    in_space = {"target.mean": [*TAG, 0, 0, 0, 0], "target.std": [0.3] * 3 + [0.1] * 3}
    assert run({"target.dimensions": 3} | in_space)["rmse"] < 2 * NEAR


def test_a_column_for_each_sensor(case):
    values = [value for *_, value in ranges(times=[0])]
    assert_right(case(readings=(f"time,{','.join(ANCHORS)}", [(t, *values) for t in TIMES]))())


def test_a_file_for_each_sensor(case, tmp_path):
    own = {n: ("time,sensor,value", [row for row in ranges() if row[1] == n]) for n in ANCHORS}
    run = case(**own)
    summary = run({"recording.readings": [str(tmp_path / f"{name}.csv") for name in ANCHORS]})
    assert_right(summary)
    assert summary["bound"] == run()["bound"]


@pytest.mark.parametrize("delay", [0, 0.1])
def test_two_tags_in_one_file(case, delay):
    rows = [(*row, "cart") for row in ranges()]
    rows += [(time + delay, *rest, "robot") for time, *rest in ranges(OTHER_TAG)]
    run = case(readings=("time,sensor,value,tag", sorted(rows, key=lambda row: row[0])))
    message = warning(run(), "several-targets") if delay else refusal(run)
    assert "'tag'" in message
    assert_right(run(advice(message, "recording.where")))


def test_several_types_of_record(case, tmp_path):
    run = case()
    lines = [f"dist {time} {name} {value}" for time, name, value in ranges()]
    lines.insert(7, "wheels 2 0.3 0.3 0.01")
    (tmp_path / "readings.csv").write_text("\n".join(lines) + "\n")
    columns = {"files.readings_columns": {"time": 2, "sensor": 3, "value": 4}}
    message = refusal(lambda: run(columns)).replace('"..."', '"dist"')
    assert_right(run(columns | advice(message, "recording.where")))


def test_range_differences(case):
    to_west = math.dist(ANCHORS["west"], TAG)
    rows = [(t, name, "west", value - to_west) for t, name, value in ranges() if name != "west"]
    assert_right(case(readings=("time,sensor,reference,value", rows))({"sensors.model": "tdoa"}))


def test_a_column_that_names_each_sensors_model(case):
    rows = [(t, name, bearing(name) if name == "east" else value) for t, name, value in ranges()]
    run = case(
        sensors=sensors("model", "range", "bearing", "range"), readings=("time,sensor,value", rows)
    )
    unaware = run()
    assert values_of(unaware, "unused-sensor-type")["column"] == "model"
    message = warning(unaware, "unused-sensor-type")
    assert "[kinds]" in message
    keys = advice(message, "files.sensors_columns.kind")
    kinds = {"range": {"model": "range"}, "bearing": {"model": "bearing", "sigma": 1.0}}
    assert_right(run(keys | {"kinds": kinds}))


def test_rows_whose_value_is_in_another_column(case):
    rows = [
        row for t in TIMES for row in [(t, "west", *TAG, ""), (t, "east", "", "", bearing("east"))]
    ]
    readings = ("time,sensor,x,y,bearing", rows)
    position = {"sensors.model": "position"}
    places = [(name, *ANCHORS[name]) for name in ("west", "east")]
    without = case(readings=readings, sensors=("sensor,x,y", places))(position)
    assert values_of(without, "readings-in-unused-column")["column"] == "bearing"
    for fix in ("[kinds]", "column kind"):
        assert fix in warning(without, "readings-in-unused-column")
    table = "sensor,x,y,kind", [(*places[0], ""), (*places[1], "camera")]
    camera = {"kinds.camera": {"model": "bearing", "sigma": 0.3}}
    summary = case(readings=readings, sensors=table)(position | camera)
    assert_right(summary)
    assert summary["bound"] < 0.95 * without["bound"]


@pytest.mark.parametrize("named", [{}, {"x": "longitude", "y": "latitude"}])
def test_a_truth_in_latitude_and_longitude(case, named):
    # At 60 degrees north, a degree of WGS 84 is 55,800 m eastwards and 111,412 m northwards.
    run = case(truth=truth("longitude,latitude", 11 + TAG[0] / 55_800, 60 + TAG[1] / 111_412))
    columns = {"files.truth_columns": named} if named else {}
    guessed = run(columns)
    assert "files.origin = [latitude, longitude]" in warning(guessed, "origin-from-truth")
    assert guessed["rmse"] < 3
    if named:
        fix = "give them as longitude and latitude in files.truth_columns"
        assert fix in warning(guessed, "ambiguous-coordinates")
        columns = {"files.truth_columns": {name: name for name in named.values()}}
    assert_right(run(columns | {"files.origin": [60, 11]}))


def test_a_truth_in_centimetres(case):
    centimetres = [100 * value for value in TAG]
    run = case(truth=truth("X,Y", *centimetres))
    unaware = run()
    assert values_of(unaware, "length-unit-mismatch")["unit"] == "cm"
    message = warning(unaware, "length-unit-mismatch")
    assert "'x (cm)'" in message
    assert_right(run(advice(message, "files.length_unit")))
    assert_right(case(truth=truth("x (cm),y (cm)", *centimetres))())


def test_a_long_gap_in_the_readings(case):
    unbroken = case()()
    summary = case(
        readings=("time,sensor,value", ranges(times=[*TIMES, *range(60, 66)])),
        truth=("time,x,y", [(0, *TAG), (65, *TAG)]),
    )()
    gaps = values_of(summary, "gaps-dominate")
    assert (gaps["count"], gaps["steps"]) == (12, 66)
    assert "with_readings" in warning(summary, "gaps-dominate")
    assert summary["with_readings"]["bound"] == pytest.approx(unbroken["bound"], rel=0.1)
    assert summary["with_readings"]["rmse"] < NEAR
    assert summary["bound"] > 20 * unbroken["bound"]


def test_a_truth_repeated_with_a_rounding_error(case):
    header, rows = truth("x,y", *TAG)
    assert_right(case(truth=(header, [(0, TAG[0] + 3e-8, TAG[1]), *rows]))())


def test_ranges_with_a_scale(case):
    readings = "time,sensor,value", [(t, name, 1.08 * value) for t, name, value in ranges()]
    assert case(readings=readings)()["rmse"] > 3 * NEAR
    assert_right(case(readings=readings, sensors=sensors("scale", 1.08, 1.08, 1.08))())


def test_one_outlier(case):
    rows = ranges()
    rows[10] = (*rows[10][:2], 31.0)
    run = case(readings=("time,sensor,value", rows))
    summary = run()
    assert summary["rmse"] > 1
    keys = advice(warning(summary, "likely-cause"), "sensors.outliers", "quantizer.range")
    assert_right(run(keys))
