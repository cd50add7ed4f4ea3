"""Give each step the nearest scan of each sensor. Times are microseconds after step 1."""

import numpy as np

from dnode.common.arrays import Flags, Floats, Ints


def step_times(step: Ints | Floats, dt: float) -> Ints:
    """Rounded one by one, so that a `dt` such as 1/30 does not drift."""
    return np.rint(step * (dt * 1e6)).astype(np.int64)


def nearest_step(micros: Ints, dt: float) -> Ints:
    """The step, from 0, nearest each time. A time halfway between two goes to the later."""
    step = np.floor(micros / (dt * 1e6) + 0.5).astype(np.int64)
    # The division may land either side of a tie; whole half-microseconds decide it.
    step -= 2 * micros < step_times(2 * step - 1, dt)
    step += 2 * micros >= step_times(2 * step + 1, dt)
    return step


def choose_readings(
    micros: Ints, sensor: Ints, dt: float, steps: int, cluttered: Flags | None = None
) -> tuple[Ints, Ints]:
    """The indices of the readings that are used, and their steps, by step and then sensor.

    Of two times equally near a step, the earlier is used, and in clutter all its readings.
    """
    step = nearest_step(micros, dt)
    inside = np.flatnonzero((step >= 0) & (step < steps))
    step = step[inside]
    sensor = sensor[inside]
    micros = micros[inside]
    order = np.lexsort((micros, np.abs(micros - step_times(step, dt)), sensor, step))
    nearest = np.ones(len(order), dtype=np.bool_)
    nearest[1:] = (np.diff(step[order]) != 0) | (np.diff(sensor[order]) != 0)
    if cluttered is not None:
        at_that_time = micros[order] == micros[order][nearest][nearest.cumsum() - 1]
        nearest |= at_that_time & cluttered[sensor[order]]
    return inside[order[nearest]], step[order[nearest]]
