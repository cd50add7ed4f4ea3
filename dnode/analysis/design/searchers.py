"""What a scenario allows of a layout: which sensors, where they may stand, and which may turn."""

import numpy as np

from dnode.analysis.design.free_ground import FreeGround
from dnode.analysis.design.grid import Grid
from dnode.analysis.design.layouts import Layouts
from dnode.analysis.design.search import BoxSearch, CandidateSearch, Turning
from dnode.common.arrays import Ints
from dnode.runtime.planning.deployment import Deployment


def searcher_for(
    present: Deployment, stock: Deployment, grid: Grid, count: int
) -> BoxSearch | CandidateSearch:
    """`stock` has the candidates, or else is `present` itself."""
    narrow = stock.sensors.by_output(lambda bank: bank.visibility.field_of_view)[:, 0] < 360
    free = narrow & (stock is present or not stock.table.has_headings)
    turning = Turning(narrow * stock.headings(stock.table) % 360, free, grid.limits)
    if stock is present:
        return _box_search(present, grid, count, turning)
    return CandidateSearch(count, stock.table.position, turning)


def nearest_allowed(searcher: BoxSearch | CandidateSearch, present: Deployment) -> list[Layouts]:
    """To the present layout, if that has as many sensors."""
    places = present.table.position
    if isinstance(searcher, BoxSearch):
        rows = searcher.rows[None]
        layout = Layouts(rows, searcher.allowed(places[rows]), searcher.turning.headings[rows])
        return [layout] * (len(places) == rows.size)
    if len(places) != searcher.count:
        return []
    nearest: list[int] = []
    for spot in places[_by_kind(present)]:
        distance = np.linalg.norm(searcher.places - spot, axis=1)
        distance[nearest] = np.inf
        nearest.append(int(distance.argmin()))
    return [searcher.chosen(np.array([nearest]))]


def _by_kind(deployment: Deployment) -> Ints:
    """The table's rows, kind by kind, with a reference first."""
    table = deployment.table
    rows = np.arange(len(table.names))
    references = deployment.reference_rows(table)
    kind = [list(deployment.kinds).index(name) for name in table.kind]
    return np.lexsort((rows != (-1 if references is None else references), kind))


def _box_search(deployment: Deployment, grid: Grid, count: int, turning: Turning) -> BoxSearch:
    """Sensors like the present ones, and the box in which each may stand."""
    order = _by_kind(deployment)
    places = deployment.table.position
    rows = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
    low = places[rows]
    high = places[rows]
    low[:, :2], high[:, :2] = grid.limits
    widths = np.ptp(grid.limits, axis=0)
    # Sensors on the very line or point that they watch would see nothing across it.
    reach = widths.max() / 2 or np.abs(places[:, :2] - grid.limits[0]).max() or 1.0
    low[:, :2] -= reach * (widths == 0)
    high[:, :2] += reach * (widths == 0)
    if deployment.space.axes == 3 and widths.any():
        low[:, 2] = places[:, 2].min()
        high[:, 2] = places[:, 2].max()
    elif deployment.space.axes == 3:
        low[:, 2] = grid.state[2] - reach
        high[:, 2] = grid.state[2] + reach
    ground = None
    if grid.area.outline or deployment.walls:
        ground = FreeGround(grid.area, deployment.walls, np.array([low[0, :2], high[0, :2]]))
    return BoxSearch(rows, low, high, turning, ground)
