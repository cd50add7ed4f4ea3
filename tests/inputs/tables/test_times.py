import pytest

from dnode.errors import InputError

EPOCH = 1660556544  # 2022-08-15 09:42:24 UTC, by `date -u`


def rows(*times, header="time"):
    return f"{header}\tsensor\tvalue\n" + "".join(f"{time}\ta\t1\n" for time in times)


@pytest.mark.parametrize(
    ("stamp", "keys"),
    [
        ("1660556544.25", {}),
        ("1660556544250", {"time_unit": "ms"}),
        ("1660556544250000000", {"time_unit": "ns"}),
        ("44788.4044473380", {"time_unit": "excel-days"}),
        ("738748.4877806713", {"time_unit": "matlab-days", "time_zone": "Europe/Zurich"}),
        ("2022-08-15 09:42:24.250", {}),
        ("2022-08-15 09:42:24,250", {}),
        ("2022-08-15T09:42:24.250000000Z", {"time_zone": "Asia/Tokyo"}),
        ("2022-08-15T15:12:24.25+05:30", {}),
        ("2022-08-15 02:42:24.25 -0700", {}),
        ("2022-08-15 11:42:24.25 CEST", {}),
        ("2022-08-15 11:42:24.25", {"time_zone": "Europe/Zurich"}),
        ("2022-08-15 17:42:24.25 CST", {"time_zone": "Asia/Shanghai"}),
        ("20220815T094224.25Z", {}),
        ("2022/8/15 9:42:24.25", {}),
        ("2022年8月15日 9:42:24.25", {}),
        ("15-Aug-2022 09:42:24.250", {}),
        ("Mon Aug 15 09:42:24.25 UTC 2022", {}),
        ("August 15, 2022 9:42:24.25 am", {}),
        ("8/15/22 12:42:24.25 AM", {"time_zone": "-09:00"}),
        ("8/15/2022 1:42:24.25 PM", {"time_zone": "UTC+4"}),
        ("15.08.2022 09:42:24,25", {}),
    ],
)
def test_spellings_of_one_instant(record, stamp, keys):
    assert record(rows(stamp), **keys).time.tolist() == [EPOCH + 0.25]


@pytest.mark.parametrize(
    ("stamps", "keys", "day"),
    [
        (["01/02/1970 00:00"], {"date_order": "dmy"}, 31),
        (["01/02/1970 00:00"], {"date_order": "mdy"}, 1),
        (["01.02.1970 00:00"], {}, 31),
        (["12/01/1970 23:59:59", "13/01/1970 00:00:00"], {}, 12),
        (["1970-01-02 23:59:59", "1970-01-03"], {}, 2),
    ],
)
def test_day_and_month(record, stamps, keys, day):
    assert record(rows(*stamps), **keys).time[-1] == day * 86400


def test_a_logger_with_date_and_time_apart(record):
    content = "Date,Time,sensor,value\n1970-01-01,23:59:59,a,1\n1970-01-02,00:00:00,a,2\n"
    assert record(content).time.tolist() == [86399, 86400]


def test_clock_times_count_from_midnight(record):
    assert record(rows("01:00:00.5", "1:00:01.5")).time.tolist() == [3600.5, 3601.5]


def test_offsets_carry_a_recording_over_a_change_of_clocks(record):
    recording = record(rows("2022-10-30 02:59:59+02:00", "2022-10-30 02:00:00+01:00"))
    assert recording.step.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (rows("01/02/2024 10:00:00"), {}, r"row 2, column 'time'.*files\.date_order"),
        (rows("13/02/2024 10:00", "02/13/2024 10:00"), {}, "row 3.*another order"),
        (rows("2024-02-30 10:00:00"), {}, "no valid date"),
        (rows("2024-02-03 25:00:00"), {}, "past 24"),
        (rows("2024-02-03 10:00:00", "17.5"), {}, "row 3.*no valid date"),
        (rows("2024-02-03 10:00:00", "2024-02-03 10:0"), {}, "row 3.*not a full time"),
        (rows("42:24.8"), {}, "not a full time"),
        (rows("23:59:59", "00:00:00"), {}, "midnight"),
        (rows("2024-02-03 10:00Z", "2024-02-03 10:01"), {}, r"row 3.*files\.time_zone"),
        (rows("2024-02-03 10:00 IST"), {}, r"files\.time_zone"),
        (rows("2022-10-30 02:30:00"), {"time_zone": "Europe/Zurich"}, "twice or never"),
        (rows(1660556544250), {}, r'files\.time_unit = "ms"'),
        (rows(0, 1000, 2000), {}, r"row 4.*leaves most steps empty.*files\.time_unit"),
        (rows(44788.40444, 44788.40445), {}, "excel-days"),
        (rows(0, header="time_ms"), {"time_unit": "s"}, r"another unit than files\.time_unit"),
        (rows(0, 1, 2, 9e10), {}, r"row 5.*limit is 100,000 steps.*files\.time_unit"),
    ],
)
def test_ambiguous_times_are_refused(record, content, keys, message):
    with pytest.raises(InputError, match=message):
        record(content, **keys)


def test_sparse_seconds_are_read_once_stated(record):
    assert record(rows(0, 1000, 2000), time_unit="s").step.tolist() == [0, 1000, 2000]
    assert record(rows(0, 1000, 2000), time_unit="ms").step.tolist() == [0, 1, 2]
    warning = record(rows(0, 10, 20)).warnings[0]
    assert (warning.code, warning.values["interval"]) == ("doubtful-time-unit", 10)
    assert "files.time_unit" in warning.text


def test_a_pause_or_sensors_taking_turns_are_not_milliseconds(record):
    assert record(rows(0, 500, 501, 502)).warnings == ()
    turns = "time,sensor,value\n" + "".join(f"{k},{k % 50},1\n" for k in range(200))
    assert record(turns, names=tuple(map(str, range(50)))).warnings == ()
