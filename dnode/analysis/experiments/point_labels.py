"""Names beside the points of a plot, clear of each other."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from dnode.common import palette

_LETTER_WIDTH = 0.011  # of a panel's width
_LABEL_HEIGHT = 0.075  # of its height


def label_points(axes: Axes, points: Sequence[tuple[float, float]], texts: Sequence[str]) -> None:
    """Above and right of each point, and higher where another label is already there."""
    shares = (axes.transScale + axes.transLimits).transform(np.array(points))
    taken: list[tuple[float, float, float]] = []  # each label's left, right and level
    right_to_left = np.lexsort((shares[:, 1], -shares[:, 0]))
    for index in right_to_left:
        width = _LETTER_WIDTH * len(texts[index])
        x = min(shares[index, 0] + 0.025, 1 - width)
        y = shares[index, 1] + _LABEL_HEIGHT
        while any(
            x < right and left < x + width and abs(y - level) < 0.9 * _LABEL_HEIGHT
            for left, right, level in taken
        ):
            y += _LABEL_HEIGHT
        taken.append((x, x + width, y))
        leader = {"arrowstyle": "-", "color": palette.REFERENCE, "lw": 0.6, "relpos": (0, 0.5)}
        axes.annotate(
            texts[index], points[index], (x, y), textcoords="axes fraction", arrowprops=leader
        )
