"""The step assignment against a brute-force search in exact arithmetic."""

import random
from datetime import UTC, datetime, timedelta
from fractions import Fraction

import pytest

START = datetime(2022, 8, 15, 23, 59, 58, 766000, tzinfo=UTC)
SPELLINGS = (
    lambda ms: f"{(53319 + ms) / 1000}",
    lambda ms: f"{(1660607998766 + ms) / 1000}",
    lambda ms: (START + timedelta(milliseconds=ms)).isoformat(),
)


def brute_force(readings, dt):
    """Times count in parts of a millisecond, so small that half of `dt` is a whole number."""
    parts = 2 * dt.denominator
    half_step = dt.numerator
    first = min(ms for ms, _ in readings)
    last = max(ms for ms, _ in readings)
    chosen = []
    for step in range(int((last - first) / dt) + 2):
        centre = first * parts + 2 * step * half_step
        for sensor in range(3):
            near = [
                (abs(ms * parts - centre), ms, value)
                for (ms, who), value in readings.items()
                if who == sensor and -half_step <= ms * parts - centre < half_step
            ]
            if near:
                chosen.append((step, sensor, min(near)[2]))
    return chosen


@pytest.mark.parametrize("seed", range(30))
def test_every_spelling_and_order_gives_the_nearest_reading(record, sensor_table, seed):
    sensors = sensor_table("sensor,x,y\na,0,0\nb,0,0\nc,0,0\n")
    rng = random.Random(seed)
    dt = rng.choice([Fraction(100), Fraction(70), Fraction(300), Fraction(25), Fraction(100, 3)])
    grain = rng.choice([1, 5, 25, 50])  # coarse stamps fall on ties often
    readings = {(grain * rng.randrange(2000 // grain), rng.randrange(3)): k for k in range(80)}
    expected = brute_force(readings, dt)
    for spell in SPELLINGS:
        lines = [f"{spell(ms)},{'abc'[who]},{value}\n" for (ms, who), value in readings.items()]
        rng.shuffle(lines)
        found = record("time,sensor,value\n" + "".join(lines), sensors=sensors, dt=float(dt / 1000))
        assert list(zip(found.step, found.sensor, found.value[:, 0], strict=True)) == expected
        assert len(found.time) == expected[-1][0] + 1
        assert (found.used, found.left_out) == (len(expected), len(readings) - len(expected))
