"""The fewest sensors with which a target is tracked to within some error everywhere."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dnode.analysis.design.maps import Map
from dnode.analysis.design.placed import Placed
from dnode.common import palette
from dnode.common.wording import counted
from dnode.errors import InputError

GOAL_FILES = TABLE, PLOT = "goal.csv", "goal.png"
MEASURES = {"forecast": "forecast error", "steady": "steady bound"}  # the first that a map has
_SPREAD_OUT = 16  # sensors, from which more of them lower the error by less than 1 / their number


class Solution(NamedTuple):
    placed: Placed
    map: Map
    summary: dict[str, Any]


def fewest(solve: Callable[[int], Solution | None], goal: float, most: int) -> Solution:
    """The number is doubled until it is enough, and then halved between too few and enough."""
    errors: dict[int, float] = {}
    too_few = 0
    enough = most + 1
    best = None
    measure = "steady"
    while enough - too_few > 1:
        count = min(2 * too_few or 1, most) if best is None else (too_few + enough) // 2
        errors[count] = math.inf
        if found := solve(count):
            measure = next(name for name in MEASURES if name in found.summary)
            if not found.summary[measure]["unobservable"]:
                errors[count] = found.summary[measure]["worst"]
        if errors[count] <= goal:
            enough = count
            best = found
        else:
            too_few = count
        if best is None and count >= _SPREAD_OUT and goal < errors[count] * count / most < math.inf:
            break
    if best is None:
        raise _out_of_reach(goal, too_few, errors[too_few], measure, most)
    tried = [
        {"sensors": n, "error": e if e < math.inf else None} for n, e in sorted(errors.items())
    ]
    best.summary["goal"] = {"error": goal, "by": measure, "reached": errors[enough], "tried": tried}
    return best


def _out_of_reach(goal: float, count: int, error: float, measure: str, most: int) -> InputError:
    if error < math.inf:
        found = f"the worst {MEASURES[measure]} is {error:.3g} m"
        fix = "Raise it, or use better sensors"
    else:
        found = "some points have no bound"
        fix = "Check max_range, the walls and the area"
    return InputError(
        f"--goal of {goal:g} m is out of reach of the {most} sensors that may be placed: with "
        f"{counted(count, 'sensor')}, {found}. {fix}."
    )


def write_goal(folder: Path, goal: Mapping[str, Any]) -> None:
    from matplotlib.ticker import MaxNLocator

    from dnode.analysis.csv_table import write_table
    from dnode.common.plotting import figure

    write_table(folder / TABLE, goal["tried"])
    errors = {each["sensors"]: each["error"] for each in goal["tried"] if each["error"] is not None}
    blind = [each["sensors"] for each in goal["tried"] if each["error"] is None]
    count = min(count for count, error in errors.items() if error <= goal["error"])
    colour = palette.FORECAST if goal["by"] == "forecast" else palette.BOUND
    with figure([folder / PLOT], (5.5, 3.8)) as drawing:
        axes = drawing.subplots()
        axes.plot(
            list(errors),
            list(errors.values()),
            "o-",
            color=colour,
            label=f"worst {MEASURES[goal['by']]}",
        )
        axes.axhline(goal["error"], color=palette.REFERENCE, linestyle="--", label="goal")
        axes.plot(count, errors[count], "o", color="black", markersize=11, fillstyle="none")
        if blind:
            edge = axes.get_xaxis_transform()
            label = "some points have no bound"
            axes.plot(
                blind, [0.97] * len(blind), "x", color=palette.TROUBLE, transform=edge, label=label
            )
        axes.set(
            xlabel="sensors",
            ylabel="metres",
            title=f"{goal['error']:g} m everywhere takes {counted(count, 'sensor')}",
        )
        if max(errors.values()) > 10 * goal["error"]:
            axes.set_yscale("log")
        else:
            axes.set_ylim(0, 1.15 * max(goal["error"], *errors.values()))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        drawing.legend(loc="outside lower left", ncols=3)
