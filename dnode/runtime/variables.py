"""Every variable of results.nc, declared once.

The node's task, the store, the summary, the terminal and the report all read these declarations,
and none of them needs more to carry a new figure of the nodes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:  # the report reads this file, and loads no filter
    from dnode.method.node.node import Collector

# A variable has one unit in NetCDF, so those that mix units are plain numbers with a comment.
_STATE = "each number is in the SI unit of its state: m for position, m s-1 for velocity"
_SQUARED = "each number is in the product of its two states' SI units"
_INVERSE = "each number is in the inverse product of its two states' SI units"
_READING = "each number is in its output's unit: m, degrees or dB; arrival times in m travelled"
MIXED = (_STATE, _SQUARED, _INVERSE, _READING)
BY_NODE = "run step node"


@dataclass(frozen=True)
class Variable:
    """Without `collect`, its values come from a part of the node's message or from the observer."""

    name: str
    dimensions: str
    unit: str  # "1" for a plain number
    meaning: str
    # Over runs and steps, for the summary: an average is node 0's, and a sum is of all nodes.
    average: Literal["rms", "mean", "sum"] | None = None
    label: str = ""  # with one, that average is shown in the terminal and the report ...
    note: str = ""  # ... with these words beside it
    column: bool = False  # node 0's values come last in steps.csv
    collect: "Collector | None" = None


def _effective_sample_size(step: Any) -> Any:
    weights = step.update.weights
    return None if weights is None else 1 / np.vecdot(weights, weights)


_ALL = (
    Variable("estimate", f"{BY_NODE} state", _STATE, "mean of the fusion filter"),
    Variable("covariance", f"{BY_NODE} state state2", _SQUARED, "covariance of the fusion filter"),
    Variable("local_estimate", f"{BY_NODE} state", _STATE, "mean of the local filter"),
    Variable("local_fim", f"{BY_NODE} state state2", _INVERSE, "local FIM (Result 1)"),
    Variable("global_fim", f"{BY_NODE} state state2", _INVERSE, "global FIM (Result 2)"),
    Variable("bound", BY_NODE, "m", "position bound from the global FIM", "rms", "Bound"),
    Variable(
        "forecast",
        BY_NODE,
        "m",
        "position error expected under correlated noise",
        average="rms",
        label="Forecast error",
        note="as the noise is correlated in time",
        column=True,
    ),
    Variable(
        "effective_sample_size",
        BY_NODE,
        "1",
        "effective number of the fusion filter's particles, 1 / sum of squared weights",
        average="mean",
        label="Effective sample size",
        note="of the fusion filter's particles",
        collect=_effective_sample_size,
    ),
    Variable("smoothed_estimate", f"{BY_NODE} state", _STATE, "mean given all steps' readings"),
    Variable("smoothed_covariance", f"{BY_NODE} state state2", _SQUARED, "its covariance"),
    Variable("smoothed_fim", f"{BY_NODE} state state2", _INVERSE, "FIM for smoothing"),
    Variable("smoothed_bound", BY_NODE, "m", "position bound for smoothing"),
    Variable("log_likelihood", "run step", "1", "log p(this step's readings | the earlier ones)"),
    Variable("truth", "run step state", _STATE, "true state, NaN where unknown"),
    Variable("active", "run step sensor", "1", "the sensor was woken"),
    Variable(
        "reading_lower", "run step sensor output", _READING, "lower edge of the cell read, or NaN"
    ),
    Variable(
        "reading_upper",
        "run step sensor output",
        _READING,
        "upper edge; equal if the reading is raw",
    ),
    Variable("scan_run", "reading", "1", "the run of a reading in clutter"),
    Variable("scan_step", "reading", "1", "its step"),
    Variable("scan_sensor", "reading", "1", "its sensor, as a place in the list `sensor`, from 0"),
    Variable("scan_lower", "reading output", _READING, "lower edge of its cell"),
    Variable("scan_upper", "reading output", _READING, "upper edge; equal if the reading is raw"),
    Variable("contradicted", BY_NODE, "1", "readings kept contradicting the filter"),
    Variable("gaussian_misfit", BY_NODE, "1", "one Gaussian did not describe the node's readings"),
    Variable("sent_exact", BY_NODE, "1", "the log-likelihood was sent at every particle"),
    Variable("repairs", f"{BY_NODE} repair", "1", "a regularisation was applied"),
    Variable("messages", BY_NODE, "1", "messages sent to neighbours", "sum"),
    Variable("bytes", BY_NODE, "byte", "payload sent to neighbours", "sum"),
    Variable("sensor_bits", BY_NODE, "bit", "payload received from own sensors", "sum"),
    Variable("downlink_bits", BY_NODE, "bit", "payload sent to own sensors", "sum"),
    Variable("consensus_error", BY_NODE, "1", "relative error of the consensus sum"),
    Variable("round_error", "run round", "1", "the worst node's error after each round of step 1"),
    Variable("central_estimate", "run step state", _STATE, "mean of the centralized filter"),
    Variable("central_covariance", "run step state state2", _SQUARED, "its covariance"),
    Variable("central_fim", "run step state state2", _INVERSE, "centralized conditional FIM"),
    Variable("central_bound", "run step", "m", "centralized conditional position bound"),
    Variable("unconditional_bound", "step", "m", "position PCRLB over the true trajectories"),
    Variable("time", "step", "s", "time; for date-times, since 1970-01-01 UTC"),
    Variable("node_position", "node axis", "m", "where the node is drawn"),
    Variable("sensor_position", "sensor axis", "m", "where the sensor table puts the sensor"),
    Variable("sensor_height", "sensor", "m", "the sensor's z, where the target is in a plane"),
    Variable("sensor_path", "step sensor axis", "m", "where the sensor is at each step"),
    Variable("sensor_node", "sensor", "1", "the node that owns the sensor"),
    Variable(
        "sensor_sigma", "sensor output", _READING, "noise at no distance, NaN for no such output"
    ),
    Variable(
        "sensor_output",
        "sensor output",
        "1",
        "what it reads, as a place in the list `reads`, from 0; or -1",
    ),
    Variable("sensor_kind", "sensor", "1", "its kind, as a place in the list `kind`, from 0"),
    Variable(
        "reference_sensor",
        "step sensor",
        "1",
        "the reference of its range difference from 0, or -1",
    ),
    Variable("walls", "wall end plane", "m", "x and y of both ends of each wall"),
    Variable("outline", "corner plane", "m", "x and y of each corner of the area"),
    Variable("links", "link end", "1", "the two nodes of each link"),
)
VARIABLES = {variable.name: variable for variable in _ALL}
AVERAGED = [variable for variable in _ALL if variable.average in ("rms", "mean")]
SUMMED = [variable.name for variable in _ALL if variable.average == "sum"]
COLLECTORS = {variable.name: variable.collect for variable in _ALL if variable.collect}


def consistency_figures(summary: Mapping[str, Any]) -> list[tuple[str, float, str]]:
    """The name, the value and the meaning of those that this summary has."""
    figures = summary.get("consistency", {})
    return [
        (name.upper(), figures[name], meaning)
        for name, meaning in (
            ("nis", "the readings' squared surprise, over what the filter expected"),
            ("nees", "the squared error over the filter's covariance, for each axis"),
        )
        if figures.get(name) is not None
    ]


def headline_figures(summary: Mapping[str, Any]) -> list[Variable]:
    """The labelled figures that this summary has. An older one has fewer."""
    return [variable for variable in AVERAGED if variable.label and variable.name in summary]
