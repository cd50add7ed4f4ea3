from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from support import OUTPUTS

from dnode.errors import InputError

LIGHT = 299_792_458.0
SENSORS = "sensor,x,y,bias\na,0,0,0\nb,300,0,0.5\nc,0,300,0\n"
KEYS = {"sensors": SENSORS, "kinds": {"": (OUTPUTS["toa"],)}, "speed": LIGHT}
EPOCH = 1_700_000_000
PICOS = np.random.default_rng(3).integers(0, 900_000, (4, 3))  # by ping and sensor


def arrival(ping, sensor):
    return Decimal(EPOCH + ping) + Decimal("0.9999996") + int(PICOS[ping, sensor]) / Decimal(10**12)


def stamp(ping, sensor):
    second, fraction = str(arrival(ping, sensor)).split(".")
    return f"{pd.Timestamp(int(second), unit='s').isoformat()}.{fraction}Z"


def long(header, row):
    rows = [row(p, "abc"[s], arrival(p, s)) for s in range(3) for p in range(4)]
    return "\n".join([header, *rows]) + "\n"


def wide(header, cell):
    return header + "".join(f"\n{p},{cell(p, 0)},{cell(p, 1)},{cell(p, 2)}" for p in range(4))


FORMS = {
    "wide": wide("ping,a,b,c", arrival),
    "wide with times": wide("time,a,b,c", arrival),
    "wide typeset": wide("ping,a,b,c", arrival).replace(".", "\uff0e"),
    "wide stamps": wide("ping,a,b,c", stamp),
    "wide nanoseconds": wide("ping,a,b,c", lambda p, s: arrival(p, s) * 10**9),
    "pings": long("ping,sensor,toa", lambda p, s, t: f"p{p},{s},{t}"),
    "times": long("time,sensor,value", lambda p, s, t: f"{p},{s},{t}"),
    "after a trigger": long(
        "time,sensor,toa (us)", lambda p, s, t: f"{p},{s},{(t - EPOCH - p) * 10**6}"
    ),
    "detections": long("time,sensor", lambda p, s, t: f"{t},{s}"),
    "logged one by one": long("time,sensor,toa", lambda p, s, t: f"{p}.0{ord(s) % 9},{s},{t}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_radio_keeps_its_picoseconds(record, form):
    found = record(FORMS[form], **KEYS)
    expected = (PICOS - PICOS.min(axis=1, keepdims=True)) * 1e-12 * LIGHT - [0, 0.5, 0]
    np.testing.assert_allclose(found.value.reshape(4, 3), expected, atol=1e-6)
    assert (found.step.tolist(), found.warnings) == (np.repeat(range(4), 3).tolist(), ())


def test_a_step_never_mixes_two_emissions(record):
    content = "a,b,c\n10.011,10.111,\n10.311,,10.351\n10.495,10.515,10.525\n11.3,11.311,\n"
    found = record(content, **KEYS | {"speed": 1500.0}, start=10.0)
    assert (found.step.tolist(), found.sensor.tolist()) == ([0, 0, 1, 1], [0, 1, 0, 1])
    np.testing.assert_allclose(found.value[:, 0], [0, 149.5, 0, 16])
    assert found.left_out == 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,sensor\n0,a\n0.3,b\n0.6,c\n0.9,a\n", "cannot be told apart.*column ping"),
        ("time,sensor,delay\n0,a,1\n0,b,2\n9,a,1\n9,b,2\n", r"files\.readings_columns\.value"),
        ("ping,sensor,toa\n1,a,0.1\n1,b,0.2\n1,a,60.1\n1,c,60.2\n", "second arrival"),
        ("time,sensor,toa\n0,a,0.1\n1,b,0.2\n2,a,0.11\n", "cannot be matched"),
        ("ping,a,b\n1,0,0.1\n2,0,0.11\n3,0,0.12\n", "add a column time"),
    ],
)
def test_emissions_that_cannot_be_found(record, content, message):
    with pytest.raises(InputError, match=message):
        record(content, **KEYS | {"speed": 1500.0}, duplicates="first")


def test_an_emission_across_files(record, save):
    files = [save("ping,a,b\n1,5.011,5.021\n", "west.csv"), save("ping,c\n1,5.001\n", "east.csv")]
    found = record(files, **KEYS | {"speed": 1000.0})
    np.testing.assert_allclose(found.value[:, 0], [10, 19.5, 0])


def test_doubts(record):
    with pytest.raises(InputError, match=r"sensors\.speed"):
        record(FORMS["wide"], **KEYS | {"speed": None})
    late = record("a,b,c\n1,1.001,1.002\n", **KEYS).warnings[0]
    assert (late.code, late.values["count"], late.values["total"]) == ("late-arrivals", 2, 3)
    assert "sensors.speed" in late.text
    coarse = record("a,b,c\n1,1.000001,1\n", **KEYS).warnings[0]
    assert (coarse.code, coarse.values["decimals"]) == ("coarse-arrival-times", 6)
