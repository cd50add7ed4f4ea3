"""The same three readings, as different programs and people save them."""

import numpy as np
import pandas as pd
import pytest

from dnode.errors import InputError

HEADER = "time,sensor,value\n"
ROWS = "0,a,1.5\n1,b,-2.25\n2,a,1300\n"
CLEAN = HEADER + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "european": EUROPEAN,
    "european thousands": EUROPEAN.replace("1300", "1.300,0"),
    "spaced thousands": EUROPEAN.replace("1300", "1\u202f300"),
    "english thousands": CLEAN.replace("1300", '"1,300"'),
    "quoted decimal commas": HEADER + '0,a,"1,5"\n1,b,"-2,25"\n2,a,1300\n',
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "title and blanks": 'Trial "3, time sensor value\n,,\n\n' + CLEAN.replace("\n", "\n\n,,\n"),
    "comments": "# time, sensor, value\n" + CLEAN + "#3,a,9\n% done\n",
    "header style": " Value , Notes,SENSOR ID,Time \n1.5,,a,0\n-2.25,hi, b ,1\n1300,,a,2",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "note over two lines": 'time,sensor,value,note\n0,a,1.5,"x\ny"\n1,b,-2.25,\n2,a,1300,\n',
    "joined logs": HEADER + "0,a,1.5\n\ufeff" + HEADER + "1,b,-2.25\n2,a,1300\n",
    "r write.csv": '"","time","sensor","value"\n"1",0,"a",1.5\n"2",1,"b",-2.25\n"3",2,"a",1300\n',
    "r write.table": '"time" "sensor" "value"\n"1" 0 "a" 1.5\n"2" 1 "b" -2.25\n"3" 2 "a" 1300\n',
    "numpy header": "# time (s) sensor value\n0.0e+00  a 1.5\n 1\tb -2.25\n2 a 1.3e+03\n",
    "matlab duration": "Time,sensor,value\n0 sec,a,1.5\n1 sec,b,-2.25\n2 sec,a,1300\n",
    "units in header": "time (ms),sensor,value [cm]\n0,a,150\n1000,b,-225\n2000,a,130000\n",
    "r names": "time..ms.,sensor,valueCm\n0,a,150\n1000,b,-225\n2000,a,130000\n",
    "row of units": HEADER + "[ms],,cm\n0,a,150\n1000,b,-225\n2000,a,130000\n",
    "typeset signs": CLEAN.replace("-", "\u2212").replace("1.5", "\uff11\uff0e\uff15"),
    "pandas": pd.DataFrame(
        {"time": pd.to_timedelta([0, 1, 2], "s"), "sensor": [*"aba"], "value": [1.5, -2.25, 1300]}
    ).to_csv(),
}


def assert_clean(recording):
    assert recording.time.tolist() == [0, 1, 2]
    assert recording.sensor.tolist() == [0, 1, 0]
    np.testing.assert_allclose(recording.value[:, 0], [1.5, -2.25, 1300], rtol=1e-15)


@pytest.mark.parametrize("name", SAME)
def test_dialects_give_the_same_recording(record, name):
    recording = record(SAME[name])
    assert_clean(recording)
    assert (recording.left_out, recording.empty, recording.warnings) == (0, 0, ())


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("Zeit,Wer,Wert\n" + ROWS, {"time": "zeit", "sensor": "Wer", "value": "Wert"}),
        ("time,sensor,value (px)\n" + ROWS, {"value": "value (px)"}),
        ("time,sensor,r_mm\n0,a,1500\n1,b,-2250\n2,a,1.3e6\n", {"value": "r_mm"}),
        (ROWS, {"time": 1, "sensor": 2, "value": 3}),
        (EUROPEAN.partition("\n")[2], {"time": 1, "sensor": 2, "value": 3}),
    ],
)
def test_the_scenario_names_columns(record, content, keys):
    assert_clean(record(content, readings_columns=keys))


@pytest.mark.parametrize("word", ["", "NA", "NaN", "#N/A", "null", "None", "-", "<NA>", "-999.0"])
def test_missing_values(record, word):
    recording = record(f"{CLEAN}3,b,{word}\nNA,NA,NA\n", missing=["-999"])
    assert_clean(recording)
    assert recording.empty == 2


def test_names_are_text_but_survive_a_numeric_matrix(record):
    content = HEADER + "0,7,1\n0,007,2\n0,NA,3\n1,7.000e+00,4\n"
    recording = record(content, names=("007", "7", "NA"))
    assert recording.sensor.tolist() == [0, 1, 2, 1]
    assert recording.value[:, 0].tolist() == [2, 1, 3, 4]


@pytest.mark.parametrize(
    ("content", "keys", "value"),
    [
        ("time;sensor;value\n0;a;1,234\n", {}, 1.234),
        ("time\tsensor\tvalue\n0,5\ta\t1,234\n", {}, 1.234),
        ("time\tsensor\tvalue\n0\ta\t1,234\n", {"decimal": "."}, 1234),
        ("time;sensor;value\n0,5;a;1.234\n", {"decimal": ","}, 1234),
        ("time,sensor,value\n0,a,1.234\n", {"decimal": ","}, 1.234),
    ],
)
def test_three_digits_after_a_mark(record, content, keys, value):
    assert record(content, **keys).value.tolist() == [[value]]


@pytest.mark.parametrize(
    ("content", "code", "row"),
    [
        (CLEAN + "3,a", "last-row-cut-short", 5),
        ("time,sensor,value,note\n" + ROWS, "short-rows", 2),
    ],
)
def test_short_rows_that_can_be_read_are_reported(record, content, code, row):
    recording = record(content)
    assert_clean(recording)
    assert [(each.code, each.values["row"]) for each in recording.warnings] == [(code, row)]


def test_a_guessed_code_page_is_reported(record):
    content = (HEADER + "0,Süd,1\n").encode("cp1252")
    warning = record(content, names=("Süd",)).warnings[0]
    assert (warning.code, warning.values["encoding"]) == ("guessed-encoding", "cp1252")
    assert "files.encoding" in warning.text
    assert record(content, names=("Süd",), encoding="cp1252").warnings == ()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n", "is empty"),
        (HEADER, "no rows"),
        (ROWS, r"files\.readings_columns = \{time = 1"),
        (HEADER + "0,a,\n", "no row has a value"),
        (HEADER + "0,a,1,5\n1,a,2,5\n", "row 2: '0,a,1,5' has 4 cells"),
        (HEADER + "0,a\n1,a,2\n", "row 2: '0,a' has 2 cells"),
        (HEADER + '0,a,"1\n1,a,2\n2,a,3"\n', "row 2, column 3: a quotation mark"),
        (CLEAN + "3,a,inf\n", r"row 5, column 'value': 'inf' is not a finite.*files\.missing"),
        (CLEAN + "3,a,1e999\n", "row 5.*not a finite"),
        (CLEAN + "3,a,1_0\n", "row 5.*not a number"),
        (CLEAN + "3,a,12 m\n", "row 5.*not a number"),
        (HEADER + "0,a,1 m\n1,a,2 cm\n", "row 3"),
        (CLEAN + "#VALUE!,a,1\n", "row 5, column 'time'"),
        (CLEAN + ",a,1\n", "row 5, column 'time': an empty cell"),
        (CLEAN + "3,A,1\n", r"row 5, column 'sensor': 'A' is not in .* \(it has 'a'\)"),
        (EUROPEAN + "3;a;2.5\n", "row 5.*does not fit the decimal mark"),
        (HEADER + '0,a,"1,234"\n', r"row 2, column 'value'.*files\.decimal"),
        ("time;sensor;value\n0;a;750\n1;a;1.250\n", r"row 3.*files\.decimal"),
        ("time,sensor,value,Value\n0,a,1,2\n", "could both be 'value'"),
        ("time (frames),sensor,value\n0,a,1\n", "the unit 'frames'"),
        ("time,sensor,value [rad]\n0,a,1\n", "the unit 'rad'"),
    ],
)
def test_refusals_name_the_place(record, content, message):
    with pytest.raises(InputError, match=rf"readings\.csv.*{message}"):
        record(content)
