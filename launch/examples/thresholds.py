"""Three-bit signal strength: equal cells against designed ones, through the Python API.

Run it with `python thresholds.py`, or with `mpirun -n 4 python thresholds.py`.
"""

import dnode

scenario = {
    "runs": 5,
    "steps": 30,
    "network": {"grid": [2, 2], "cell": 50.0},
    "target": {"noise": 0.05, "mean": [30.0, 30.0, 1.0, 1.0], "std": [5.0, 5.0, 0.3, 0.3]},
    "sensors": {"model": "power", "per_node": 4, "sigma": 2.0},
    "quantizer": {"bits": 3, "range": [-120.0, -40.0]},
}
# Most sensors are 15 to 80 m from the target, where they read about -71 dB, give or take 5.
designed = dnode.design_thresholds(3, sigma=2.0, mean=-71.0, spread=5.0)

for name, overrides in (("equal", {}), ("designed", {"quantizer.thresholds": designed})):
    results = dnode.run(dnode.load_scenario(scenario, overrides))
    if results is not None:  # under mpirun, only rank 0 has them
        print(f"{name}: bound {results.attrs['bound']:.2f} m, RMSE {results.attrs['rmse']:.2f} m")
