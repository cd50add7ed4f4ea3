"""What a scenario allows of a layout: which sensors, where they may stand, and which may turn."""

import numpy as np

from dnode.analysis.design.free_ground import FreeGround
from dnode.analysis.design.grid import Grid
from dnode.analysis.design.layouts import Layouts
from dnode.analysis.design.moves import BoxSearch, CandidateSearch, Searcher, Turning
from dnode.common.arrays import Ints
from dnode.runtime.planning.deployment import Deployment


def searcher_for(present: Deployment, stock: Deployment, grid: Grid, count: int) -> Searcher:
    """`stock` has the candidates, or else is `present` itself."""
    is_directed = stock.sensors.by_output(lambda bank: bank.visibility.field_of_view)[:, 0] < 360
    may_turn = stock is present or not stock.table.has_headings
    headings = is_directed * stock.headings(stock.table) % 360
    turning = Turning(headings, free=is_directed & may_turn, limits=grid.limits)
    if stock is present:
        return _box_search(present, grid, count, turning)
    return CandidateSearch(count, stock.table.position, turning)


def nearest_allowed(searcher: Searcher, present: Deployment) -> list[Layouts]:
    """The allowed layout that is nearest to the present one, or none if their sizes differ."""
    places = present.table.position
    count = len(searcher.rows) if isinstance(searcher, BoxSearch) else searcher.count
    if len(places) != count:
        return []
    if isinstance(searcher, BoxSearch):
        rows = searcher.rows[None]
        return [Layouts(rows, searcher.allowed(places[rows]), searcher.turning.headings[rows])]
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
    if references is None:
        return np.argsort(kind, kind="stable")
    return np.lexsort((rows != references, kind))


def _box_search(deployment: Deployment, grid: Grid, count: int, turning: Turning) -> BoxSearch:
    """Sensors like the present ones, and the box in which each may stand."""
    order = _by_kind(deployment)
    places = deployment.table.position
    # Evenly through the table, so that the kinds keep their proportions.
    picks = (np.arange(count) + 0.5) * len(order) / count
    rows = order[picks.astype(int)]
    low = places[rows]
    high = places[rows]
    low[:, :2] = grid.limits[0]
    high[:, :2] = grid.limits[1]
    widths = np.ptp(grid.limits, axis=0)
    # Sensors on the very line or point that they watch would see nothing across it.
    farthest_sensor = np.abs(places[:, :2] - grid.limits[0]).max()
    reach = widths.max() / 2 or farthest_sensor or 1.0
    margin = np.where(widths == 0, reach, 0.0)
    low[:, :2] -= margin
    high[:, :2] += margin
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
