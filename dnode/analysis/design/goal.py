"""The fewest sensors with which a target is tracked to within some error everywhere.

The error of a number of sensors is the worst value on the map of their best layout. It is taken
to fall as the number grows. So the number is doubled until it is enough, and the gap between too
few and enough is then halved until none is left. Each number costs a whole search.
"""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dnode.analysis.design.maps import Map
from dnode.analysis.design.placed import Placed
from dnode.common import palette
from dnode.common.wording import counted
from dnode.errors import InputError

TABLE = "goal.csv"
PLOT = "goal.png"
GOAL_FILES = (TABLE, PLOT)
MEASURES = {"forecast": "forecast error", "steady": "steady bound"}  # the first that a map has
_SPREAD_OUT = 16  # sensors, from which more of them lower the error by less than 1 / their number


class Solution(NamedTuple):
    placed: Placed
    map: Map
    summary: dict[str, Any]


def fewest(solve: Callable[[int], Solution | None], goal: float, most: int) -> Solution:
    """`solve` places a number of sensors, up to `most`. The summary gains the entry "goal"."""
    errors: dict[int, float] = {}
    too_few = 0
    enough = most + 1
    best = None
    measure = "steady"
    while enough - too_few > 1:
        doubled = min(max(2 * too_few, 1), most)
        halfway = (too_few + enough) // 2
        count = doubled if best is None else halfway
        solution = solve(count)
        errors[count] = math.inf
        if solution:
            measure = next(name for name in MEASURES if name in solution.summary)
            if not solution.summary[measure]["unobservable"]:
                errors[count] = solution.summary[measure]["worst"]
        if errors[count] <= goal:
            enough = count
            best = solution
        else:
            too_few = count
        if best is None and _is_hopeless(goal, count, errors[count], most):
            break
    if best is None:
        raise _out_of_reach(goal, too_few, errors[too_few], measure, most)
    tried = [
        {"sensors": count, "error": error if error < math.inf else None}
        for count, error in sorted(errors.items())
    ]
    best.summary["goal"] = {"error": goal, "by": measure, "reached": errors[enough], "tried": tried}
    return best


def _is_hopeless(goal: float, count: int, error: float, most: int) -> bool:
    """Whether `most` sensors would miss the goal, even if the error fell as 1 / their number."""
    return count >= _SPREAD_OUT and goal < error * count / most < math.inf


def _out_of_reach(goal: float, count: int, error: float, measure: str, most: int) -> InputError:
    if error < math.inf:
        outcome = f"the worst {MEASURES[measure]} is {error:.3g} m"
        fix = "Raise it, or use better sensors"
    else:
        outcome = "some points have no bound"
        fix = "Check max_range, the walls and the area"
    return InputError(
        f"--goal of {goal:g} m is out of reach of the {most} sensors that may be placed: with "
        f"{counted(count, 'sensor')}, {outcome}. {fix}."
    )


def write_goal(folder: Path, goal: Mapping[str, Any]) -> None:
    from dnode.analysis.csv_table import write_table

    write_table(folder / TABLE, goal["tried"])
    _plot_goal(folder / PLOT, goal)


def _plot_goal(path: Path, goal: Mapping[str, Any]) -> None:
    from matplotlib.ticker import MaxNLocator

    from dnode.common.plotting import figure

    errors = {row["sensors"]: row["error"] for row in goal["tried"] if row["error"] is not None}
    blind = [row["sensors"] for row in goal["tried"] if row["error"] is None]
    count = min(count for count, error in errors.items() if error <= goal["error"])
    colour = palette.FORECAST if goal["by"] == "forecast" else palette.BOUND
    with figure([path], (5.5, 3.8)) as drawing:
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
