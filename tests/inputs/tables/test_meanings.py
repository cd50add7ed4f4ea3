"""Units, names and values that could be misread, and advice that has to work when followed."""

import csv
import io
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from support import OUTPUTS

from dnode.errors import InputError
from dnode.inputs.tables import far_values, safe_cell
from dnode.inputs.tables.write import original_text

UNITS = {
    "range": {"m": 2, "cm": 0.02},
    "power": {"dB": 2, "dBm": 2},
    "bearing": {"deg": 2},
    "range_rate": {"m/s": 2},
    "toa": {"s": 0},
}
PLACES = "sensor,x,y\na,0,0\nb,60,0\n"


def kinds(*names):
    return {"": tuple(OUTPUTS[name] for name in names)}


@pytest.mark.parametrize("unit", ["m", "cm", "dB", "dBm", "mW", "W", "deg", "m/s", "s"])
@pytest.mark.parametrize("output", UNITS)
@pytest.mark.parametrize("form", ["{} ({})\n0,a,2", "{}\ns,,{}\n0,a,2", "{}\uff08{}\uff09\n0,a,2"])
def test_every_unit_is_checked_against_the_models(record, output, unit, form):
    def read(**keys):
        text = "time,sensor," + form.format("value", unit) + "\n"
        return record(text, kinds=kinds(output), names="a", speed=300.0, **keys)

    if unit in UNITS[output]:
        assert read().value[0, 0] == UNITS[output][unit]
        return
    with pytest.raises(InputError, match=f"the unit '{unit.lower()}' is not one that fits"):
        read()
    named = {"readings_columns": {"value": "value"}}
    if output == "power" and "W" in unit:
        with pytest.raises(InputError, match="10 log10"):
            read(**named)
    else:
        warning = read(**named).warnings[0]
        assert (warning.code, warning.values["stated"]) == ("unexpected-unit", unit.lower())


def test_units_in_cells_and_in_the_sensor_table(record, sensor_table):
    with pytest.raises(InputError, match="10 log10"):
        record("time,a\n0,2 mW\n", kinds=kinds("power"))
    with pytest.raises(InputError, match="contradicts the header"):
        record("time,a (dBm)\n0,2 mW\n")
    with pytest.raises(InputError, match="the unit 'db'"):
        sensor_table("sensor,x,y,sigma (dB)\na,0,0,2\n")


def test_kinds_that_share_a_column_run_with_a_warning(record):
    both = {"r": (OUTPUTS["range"],), "p": (OUTPUTS["power"],)}
    sensors = "sensor,x,y,kind\na,0,0,r\nb,1,0,p\n"
    found = record("time,sensor,value (cm)\n0,a,200\n0,b,-60\n", kinds=both, sensors=sensors)
    assert found.value[:, 0].tolist() == [2, -60]
    assert found.warnings[0].code == "unexpected-unit"


def test_lateral_and_longitudinal_metres_run_as_named(record):
    keys = {
        "kinds": kinds("x", "y"),
        "sensors": PLACES,
        "readings_columns": {"x": "long", "y": "lat"},
    }
    truth = "time,long,lat\n0,31,40\n1,52,40\n"
    readings = "time,sensor,long,lat\n0,a,31,40\n0,b,31.5,40\n"
    found = record(readings, truth, truth_columns=keys["readings_columns"], **keys)
    assert (found.value.tolist(), found.truth.tolist()) == ([[31, 40], [31.5, 40]], [[31, 40]])
    taken = [(each.code, each.values["unit"]) for each in found.warnings]
    assert taken == [("ambiguous-coordinates", "m")] * 2
    assert record(readings.replace("g,lat", "g (m),lat (m)"), **keys).warnings == ()
    keys["readings_columns"] = {"x": "longitude", "y": "latitude"}
    with pytest.raises(InputError, match=r"files\.origin"):
        record(readings.replace("long,lat", "longitude,latitude"), **keys)


def test_any_name_stays_text_and_reads_back(sensor_table, record):
    draws = np.random.default_rng(1)
    letters = list("='+-@\";, a1#%/\u951a")
    texts = {"".join(draws.choice(letters, draws.integers(1, 6))) for _ in range(3000)}
    assert [text for text in texts if original_text(safe_cell(text)) != text] == []
    names = ("=1+1", "-B", "'=1+1", "@a", "% b", "x;=1", "-5", "it's")
    rows = io.StringIO()
    csv.writer(rows).writerows([("sensor", "x", "y"), *((safe_cell(n), 0, 0) for n in names)])
    table = sensor_table(rows.getvalue())
    assert table.names == names
    assert record("time,'=1+1,-B\n0,1,2\n", sensors=table).sensor.tolist() == [0, 1]


def test_a_forgotten_model_is_named(record):
    with pytest.raises(InputError, match=r'set sensors\.model = "range" or "position";'):
        record("time,sensor,x,y,distance\n0,a,1,1,5\n", kinds=kinds("bearing"))


def test_a_radios_address_is_no_processing_node(sensor_table):
    table = sensor_table("sensor,x,y,Node_ID\na,0,0,7AF0\n")
    assert (table.node, table.ignored) == (None, ("Node_ID",))
    (warning,) = table.warnings
    assert (warning.code, warning.values["columns"]) == ("unreadable-column", ["Node_ID"])
    assert sensor_table("sensor,x,y,Node_ID\na,0,0,3\n").node.tolist() == [3]
    with pytest.raises(InputError, match="'7AF0' is no processing node"):
        sensor_table("sensor,x,y,node\na,0,0,7AF0\n")


def test_a_lone_sensor_needs_no_column_but_takes_no_others_rows(record):
    assert record("time,value\n0,4\n1,5\n", names="a").value.tolist() == [[4], [5]]
    with pytest.raises(InputError, match="'b' is not in the sensor table"):
        record("time,anchor,value\n0,a,4\n1,b,5\n", names="a")
    with pytest.raises(InputError, match="no column 'sensor'"):
        record("time,value\n0,4\n")


@pytest.mark.parametrize("keys", [{}, {"sensors_columns": {"sensor": 1}}])
def test_names_under_no_header(sensor_table, keys):
    table = sensor_table(",x (cm),y\nA,100,2\nB,0,0\n", **keys)
    assert (table.names, table.position[0].tolist()) == (("A", "B"), [1, 2, 0])
    if keys:
        assert sensor_table(",x,y\n0,1,2\n", **keys).names == ("0",)
    else:
        with pytest.raises(InputError, match=r"only count the rows.*sensor = 1"):
            sensor_table(",x,y\n0,1,2\n")


def where_of(message):
    return tomllib.loads(re.search(r"recording\.(where = \{.*\})", message)[1])["where"]


def test_the_advice_on_a_truth_that_where_empties_works(record):
    files = "dist 0 a 20\nwheel 0 1\n", "pos 0 3 4\n"
    keys = {"readings_columns": {"time": 2, "sensor": 3, "value": 4}}
    keys["truth_columns"] = {"time": 2, "x": 3, "y": 4}
    with pytest.raises(InputError) as caught:
        record(*files, where={"1": "dist"}, **keys)
    assert record(*files, where=where_of(str(caught.value)), **keys).truth.tolist() == [[3, 4]]


@pytest.mark.parametrize("seed", range(5))
def test_two_targets_are_told_by_their_readings_and_not_by_a_header(record, seed):
    draws = np.random.default_rng(seed)
    time = np.arange(120) / 2
    label = draws.integers(1, 3, len(time))
    rows = pd.DataFrame(
        {"time": time, "sensor": "a", "src": label, "gain": draws.integers(0, 3, len(time))}
    )
    one = rows.assign(value=50 + 2 * time + draws.normal(0, 0.3, len(time)))
    assert record(one, names="a").warnings == ()
    two = one.assign(value=one.value + 7 * label)
    (warning,) = record(two, names="a").warnings
    assert (warning.code, warning.values["column"]) == ("several-targets", "src")
    assert record(two, names="a", where=where_of(warning.text)).warnings == ()


@pytest.mark.parametrize("code", [4294967295, -9999, 1e30])
def test_a_loggers_code_is_named_however_often_it_stands(record, code):
    values = np.random.default_rng(1).uniform(2, 12, 400)
    for count in (1, 300):
        values[:count] = code
        rows = pd.DataFrame({"time": np.arange(400), "a": values})
        (warning,) = record(rows, names="a").warnings
        assert (warning.code, warning.values["count"]) == ("far-values", count)
        missing = tomllib.loads(warning.text.partition("set files.")[2])["missing"]
        found = record(rows, names="a", missing=missing)
        assert (found.warnings, found.empty) == ((), count)


def test_neither_a_target_that_drives_off_nor_a_distant_sensor_gives_far_values():
    parked = np.random.default_rng(1).normal(5, 0.01, 900)
    assert not far_values(np.r_[parked, 5 + np.arange(100) ** 2 / 10], np.zeros(1000, int)).any()
    distant = np.arange(900) < 100
    assert not far_values(parked + 100 * distant, 1 * distant).any()
