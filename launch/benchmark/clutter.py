"""What clutter and walls cost, in one process: see docs/clutter.md and docs/design.md.

python launch/benchmark/clutter.py
"""

import statistics
import time
import warnings
from pathlib import Path

import dnode

TURNS = 3
FALSE = 3  # readings in a scan
HALL = Path(__file__).parent.parent / "examples" / "hall.toml"
RADARS = {
    "runs": 20,
    "network.grid": [2, 2],
    "target": {"noise": 0.5, "mean": [400, 400, 3, 3]},
    "sensors": {"model": "range-bearing", "sigma": [5.0, 1.0], "sigma_per_m": [0.002, 0.0]},
    "quantizer.range": [0, 1500],
}
# Each scenario, and the size of the range of its readings.
STUDIES = {
    "paper": ("paper", 360),
    "4 radars, raw": (RADARS, 1500 * 360),
    "4 radars, 7 bits": (RADARS | {"quantizer.bits": 7}, 1500 * 360),
}


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return time.process_time() - began, result


def cost_of_clutter(source, size, rule):
    clean = dnode.load_scenario(source, {"fusion.method": rule})
    cluttered = dnode.load_scenario(
        clean, {"sensors.detection": 0.9, "sensors.clutter": FALSE / size}
    )
    return statistics.median(
        timed(dnode.run, cluttered)[0] / timed(dnode.run, clean)[0] for _ in range(TURNS)
    )


def main():
    warnings.simplefilter("ignore", dnode.StudyWarning)
    dnode.run(dnode.load_scenario("paper", {"runs": 1, "steps": 2, "sensors.clutter": 0.01}))
    for name, (source, size) in STUDIES.items():
        for rule in ("cf-dpf", "adaptive", "exact", "kalman"):
            print(f"{name}, {rule}: {cost_of_clutter(source, size, rule):.2f} times", flush=True)
    dnode.bound_map(HALL)
    seconds, found = timed(dnode.bound_map, HALL)
    print(f"the hall's map of {found.snapshot.count().item():,} points: {seconds:.2f} s")
    seconds, placed = timed(dnode.place, HALL, 8)
    print(f"8 sensors in the hall: {seconds:.0f} s")
    for name, score in (("placed", placed), *((n, placed[n]) for n in ("present", "best_random"))):
        print(f"  {name}: {score['unobservable']} points without a bound")


if __name__ == "__main__":
    main()
