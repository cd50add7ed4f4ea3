"""No value of a workbook, a MAT-file or a Parquet file is lost, and none costs gigabytes."""

import gzip
import re
import resource
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
from scipy.io import savemat
from support import DATA, OUTPUTS, cli

from dnode.errors import InputError
from dnode.inputs.tables.cells import limits

HEADER = ["sensor", "x", "y", "bias"]
TOA = {"kinds": {"": (OUTPUTS["toa"],)}, "speed": 3e8, "sensors": "sensor,x,y\na,0,0\nb,900,0\n"}


@pytest.fixture
def workbook(tmp_path):
    def write(rows, merged=(), **cells):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for address, value in cells.items():
            book.active[address] = value
        for cell_range in merged:
            book.active.merge_cells(cell_range)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def edited(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part], count = re.subn(old, new, parts[part])
    assert count
    with zipfile.ZipFile(path := path.with_stem("edited"), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    ("cell", "message"), [("#DIV/0!", "is not a number"), ("=6/10", "is a formula with no stored")]
)
def test_an_error_or_a_formula_without_a_value_is_named(workbook, sensor_table, cell, message):
    path = workbook([HEADER, ["a", 0, 0, 0.1], ["b", 1, 0, cell]])
    with pytest.raises(InputError, match=f"row 3, column 'bias': '{cell}' {message}"):
        sensor_table(path)
    assert sensor_table(path, missing=[cell]).bias.tolist() == [[0.1], [0]]


def test_a_formulas_stored_value_counts_unless_it_is_a_stand_in(workbook, sensor_table):
    path = workbook([HEADER, ["a", 0, 0, "=6/10"]], G2="=1")
    sheet = "xl/worksheets/sheet1.xml"
    assert sensor_table(edited(path, sheet, rb"10</f><v ?/>", b"10</f><v>0.6</v>")).bias == 0.6
    zero = edited(path, sheet, rb"10</f><v ?/>", b"10</f><v>0</v>")  # as XlsxWriter stores it
    with pytest.raises(InputError, match="no stored value"):
        sensor_table(zero)
    assert sensor_table(edited(zero, "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")).bias == 0


def test_merged_cells_cover_all_their_rows(workbook, sensor_table, record):
    rows = [
        ["Anchors"],
        HEADER,
        [None, "cm", "cm"],
        ["a", 100, None, 0.5],
        ["b", 0, 0],
        ["c", 0, 5],
    ]
    table = sensor_table(workbook(rows, ["A1:D1", "A2:A3", "D2:D3", "B4:C4", "D4:D5"]))
    assert table.bias.ravel().tolist() == [0.5, 0.5, 0]
    assert table.position[:, :2].tolist() == [[1, 1], [0, 0], [0, 0.05]]
    rows = [["time", "sensor", "value"], [0, "a", 1], [None, "b", 2], [1, None, 3]]
    found = record(workbook(rows, ["A2:A3", "B3:B4"]))
    assert (found.step.tolist(), found.sensor.tolist()) == ([0, 0, 1], [0, 1, 1])


def test_files_that_libreoffice_saved(sensor_table):
    """Their bias is 1/0, 60/100, an empty text and NA(), and y is merged over a and b."""
    with pytest.raises(InputError, match="row 2, column 'bias': '#DIV/0!'"):
        sensor_table(DATA / "workbooks" / "formulas.ods")
    for form in ("ods", "xlsx", "xls"):
        table = sensor_table(DATA / "workbooks" / f"formulas.{form}", missing=["#DIV/0!"])
        assert (table.bias.ravel().tolist(), table.position[:, 1].tolist()) == (
            [0, 0.6, 0, 0],
            [3, 3, 5, 5],
        )
        codes = [warning.code for warning in table.warnings]
        assert codes == (["empty-or-error-cell"] if form == "xls" else [])


def test_an_xls_file_that_holds_the_end_of_an_archive(sensor_table, tmp_path):
    archive = (DATA / "workbooks" / "formulas.xlsx").read_bytes()[-512:]
    (path := tmp_path / "a.xls").write_bytes(
        (DATA / "workbooks" / "formulas.xls").read_bytes() + archive
    )
    assert zipfile.is_zipfile(path) and sensor_table(path).names == ("a", "b", "c", "d")


@pytest.mark.parametrize("far", ["Z1048576", "XFD900"])
def test_a_far_cell_is_named_before_the_sheet_is_loaded(workbook, sensor_table, far):
    with pytest.raises(InputError, match=f"book.xlsx, sheet 'Sheet': the cell {far} lies far"):
        sensor_table(workbook([HEADER, ["a", 0, 0, 0]], **{far: "note"}))


def test_repeated_rows_of_an_open_document_count(sensor_table, tmp_path):
    (path := tmp_path / "a.ods").write_bytes((DATA / "workbooks" / "formulas.ods").read_bytes())
    cell = b'<table:table-cell office:value-type="float" table:number-columns-repeated="999"/>'
    row = b'<table:table-row table:number-rows-repeated="900000">' + cell + b"</table:table-row>"
    with pytest.raises(InputError, match="unpacks to over 50 MB"):
        sensor_table(edited(path, "content.xml", b"<table:table-row ", row + b"<table:table-row "))


def test_structs_with_one_inner_name_stay_apart(record, tmp_path):
    def track(x):
        return {"track": {"time": [0.0, 1], "x": [x, x], "y": [0.0, 0]}}

    savemat(path := tmp_path / "t.mat", {"surveyed": track(1.0), "planned": track(2.0)})
    readings = "time,a\n0,1\n"
    for keys in ({}, {"truth_variable": "track"}):
        with pytest.raises(InputError, match=r"'surveyed.track', 'planned.track'.*truth_variable"):
            record(readings, path, **keys)
    assert record(readings, path, truth_variable="planned.track").truth.tolist() == [[2, 0]]
    with pytest.raises(InputError, match=r"no sheet or variable 'real', but 'surveyed\.track'"):
        record(readings, path, truth_variable="real")


def test_a_scalar_holds_for_every_row_or_is_listed(sensor_table, tmp_path):
    columns = {"name": np.array(["a", "b"], object), "x": [1.0, 2], "y": [3.0, 4]}
    savemat(path := tmp_path / "s.mat", columns | {"bias": 0.6, "rate": 5.0, "sensor": 9.0})
    table = sensor_table(path)
    assert (table.names, table.bias.tolist()) == (("a", "b"), [[0.6], [0.6]])
    assert table.ignored == ("rate", "sensor")


@pytest.mark.parametrize("version", ["4", "5"])
@pytest.mark.parametrize("rows", [1, 2])
def test_matrices_of_any_version_and_height(sensor_table, tmp_path, version, rows):
    matrix = np.array([[7, 1.5, 2], [8, 3, 4]])[:rows]
    savemat(path := tmp_path / "s.mat", {"posts": matrix, "n": 2.0}, format=version)
    table = sensor_table(path, sensors_columns={"sensor": 1, "x": 2, "y": 3})
    assert (table.names[0], table.position[:, :2].tolist()) == ("7", matrix[:, 1:].tolist())


def test_a_pivot_of_sensors_numbered_from_0(record):
    rows = pd.DataFrame({"time": [0, 0, 1], "sensor": [0, 1, 1], "value": [5.0, 6, 7]})
    found = record(rows.pivot(index="time", columns="sensor", values="value"), names=("0", "1"))
    assert (found.sensor.tolist(), found.value[:, 0].tolist()) == ([0, 1, 1], [5, 6, 7])


def rounding(warning):
    """The type that the numbers went through, and its steps."""
    assert warning.code == "rounded-numbers"
    return tuple(warning.values[name] for name in ("precision", "resolution", "unit"))


def test_nanoseconds_keep_every_digit_beside_a_null_or_say_that_they_did_not(record, tmp_path):
    first = [(1_790_000_000 + k) * 10**9 + 37 * k for k in range(30)]
    columns = {"a": first, "b": [None, *(each + 1001 for each in first[1:])]}
    pyarrow.parquet.write_table(pyarrow.table(columns), path := tmp_path / "r.parquet")
    found = record(path, **TOA)
    np.testing.assert_allclose(found.value[found.sensor == 1, 0], 1001 * 0.3, rtol=1e-9)
    assert found.warnings == ()
    for lossy in (pd.DataFrame(columns), pd.DataFrame(columns).to_csv(index=False)):
        (warning,) = record(lossy, **TOA).warnings
        assert warning.values["column"] == "b"
        assert rounding(warning) == ("float64", pytest.approx(77, abs=0.5), "m")


@pytest.mark.parametrize(
    ("centre", "spread", "step"),
    [({"latitude": 47.3, "longitude": 8.5}, 1e-3, 0.42), ({"y": 5.2e6, "x": 4e5}, 90, 0.5)],
)
def test_coordinates_that_went_through_float32(sensor_table, centre, spread, step):
    draws = np.random.default_rng(1)
    exact = pd.DataFrame({name: draws.normal(value, spread, 24) for name, value in centre.items()})

    def warnings(frame, save=lambda frame: frame):
        return sensor_table(save(frame.rename_axis("sensor"))).warnings

    single = exact.astype(np.float32)
    for found in (
        warnings(single[:2]),
        warnings(single.astype(float)),
        warnings(single, pd.DataFrame.to_csv),
    ):
        assert ("float32", pytest.approx(step, abs=0.005), "m") in map(rounding, found)
    assert [warnings(exact.round(digits)) for digits in range(12)] == [()] * 12
    local = pd.DataFrame({"x": [1.1, 900.7], "y": [0.3, 4e3]}, dtype=np.float32)
    assert warnings(local) == ()


def test_times_that_went_through_float32(record):
    frame = pd.DataFrame({"time": np.float32(86000 + np.arange(9.0)), "a": 1.0})
    assert rounding(record(frame).warnings[0]) == ("float32", pytest.approx(2**-7), "s")


@pytest.mark.parametrize("form", ["gz", "mat", "parquet", "xlsx"])
def test_a_small_file_may_not_unpack_without_limit(record, workbook, tmp_path, monkeypatch, form):
    monkeypatch.setattr(limits, "_ALWAYS_ALLOWED", 10**6)
    path = tmp_path / f"readings.{form}"
    zeros = {"time": np.zeros(10**6), "a": np.zeros(10**6)}
    if form == "gz":
        path.write_bytes(gzip.compress(b"time,a\n" + b"0,0\n" * 10**6))
    elif form == "mat":
        savemat(path, {"log": zeros}, do_compression=True)
    elif form == "parquet":
        pd.DataFrame(zeros).to_parquet(path)
    else:
        path = edited(
            workbook([["time"]]), "xl/worksheets/sheet1.xml", b"<row ", b" " * 10**7 + b"<row "
        )
    with pytest.raises(InputError, match=f"{path.name} has .* kB but unpacks to over"):
        record(path)


def test_under_a_memory_cap_a_long_file_is_refused_by_its_name(tmp_path):
    (tmp_path / "sensors.csv").write_text("sensor,x,y\nA,0,0\n")
    (tmp_path / "readings.csv").write_bytes(b"time,sensor,value\n" + b"0,A,1\n" * 9_000_000)
    keys = ['sensors.file="sensors.csv"', 'recording.readings="readings.csv"']
    (tmp_path / "s.toml").write_text("\n".join(keys))

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)

    done = cli("run", "s.toml", "--transport", "local", status=2, cwd=tmp_path, preexec_fn=cap)
    assert "readings.csv needs about 2.3 GB of memory" in done.stderr
