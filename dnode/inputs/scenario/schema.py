"""Every scenario key, with its default and its limits."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, Strict, model_validator

from dnode.inputs.scenario.area import Area
from dnode.inputs.scenario.fields import (
    Amount,
    AutoOr,
    Count,
    Fraction,
    OneOrEach,
    Positive,
    Real,
    Section,
    Whole,
    check_model,
    check_table,
    require,
)
from dnode.inputs.scenario.sensing import KindKeys, QuantizerKeys, SensorKeys
from dnode.inputs.tables import FileFormat

MOST_NODES = 65_536
MOST_STEPS = 10_000_000
MOST_PARTICLES = 10_000_000
MOST_SENSORS = 10_000_000
PARTICLES_PER_STATE = 5
DEFAULT_STEPS = 60
MOTION_MODELS = ("constant-velocity", "turn")
FUSION_RULES = ("cf-dpf", "exact", "likelihood", "kalman", "none", "adaptive")


class NetworkKeys(Section):
    grid: tuple[Count, Count] | None = None
    links: tuple[tuple[Whole, Whole], ...] | None = None
    shape: Literal["ring", "line", "star", "complete", "random"] | None = None
    stated_nodes: Annotated[Count | None, Field(alias="nodes")] = None
    cell: Positive = 500.0
    radius: Positive | None = None
    timeout: Positive = 60.0

    @property
    def is_default(self) -> bool:
        """Whether the scenario left the nodes and their links open."""
        return not self.model_fields_set & {"grid", "links", "shape", "stated_nodes"}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.grid is None and self.links is None and self.shape is None:
            require(
                self.stated_nodes is None,
                'network.nodes needs a shape. Add network.shape = "ring", "line", "star", '
                '"complete" or "random"',
            )
            vars(self)["grid"] = (3, 3)  # without marking it as set
        if self.shape is not None:
            require(
                self.grid is None and self.links is None,
                "network.shape replaces network.grid and network.links. Remove one or the other",
            )
        else:
            require(
                self.stated_nodes in (None, self.nodes),
                f"network.nodes is {self.stated_nodes}, but the grid or the links have "
                f"{self.nodes}. Remove it, or use it with network.shape",
            )
        if self.links is not None:
            require(
                self.grid is None and self.radius is None,
                "network.links replaces network.grid and network.radius. Remove one or the other",
            )
            for one, other in self.links:
                require(one != other, f"network.links joins node {one} to itself. Remove that link")
        require(
            self.nodes <= MOST_NODES,
            f"the network has {self.nodes:,} nodes, and the limit is {MOST_NODES:,}. Use fewer",
        )
        return self

    @property
    def nodes(self) -> int:
        if self.shape:
            return self.stated_nodes or 9
        if self.grid:
            return self.grid[0] * self.grid[1]
        return 1 + max(map(max, self.links or ()), default=0)


class Target(Section):
    model: Any = "constant-velocity"
    dimensions: Annotated[Whole, Field(ge=2, le=3)] = 2
    height: Real | None = None
    acceleration: Real = 0.0
    noise: OneOrEach[Amount] = 1.0
    mean: AutoOr[Annotated[tuple[Real, ...], Field(min_length=2, max_length=50)]] = (0.0,) * 4
    std: tuple[Positive, ...] = (10.0, 10.0, 1.0, 1.0)
    path: Any = None
    jump: tuple[Count, Real, Real] | None = None
    parameters: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_model("target.model", self.model, self.parameters, MOTION_MODELS)
        check_table("target.path", self.path)
        axes = self.dimensions
        if axes == 3:  # without marking them as set
            defaults = {"mean": (0.0,) * 6, "std": (10.0,) * 3 + (1.0,) * 3}
            vars(self).update({k: defaults[k] for k in defaults.keys() - self.model_fields_set})
        built_in = self.model in MOTION_MODELS
        given = len(self.centre)
        require(
            built_in or self.mean != "auto" or "std" in self.model_fields_set,
            'target.mean = "auto" knows only the position of your motion model. Add target.std, '
            "with a value for each state; the other states start about 0",
        )
        size = 2 * axes if built_in else max(given, axes)
        six = size == 4 and given == 6 and built_in
        require(
            self.mean != "auto" or given == size,
            f"target.std has {given} values. Give {size}, one for each state, or remove it",
        )
        or_in_space = ", or set target.dimensions = 3" if six else ""
        require(
            given == len(self.std) == size,
            f"target.mean has {given} values and target.std {len(self.std)}. "
            f"Give {size} of each, one for each state{or_in_space}",
        )
        require(
            not isinstance(self.noise, tuple) or len(self.noise) == axes,
            f"target.noise must be one number, or {axes}: one for each axis",
        )
        require(
            axes == 2 or self.height is None,
            "target.height is for 2-D, as in 3-D the height is tracked. Remove it",
        )
        return self

    @property
    def centre(self) -> tuple[float, ...]:
        """The mean as numbers. For "auto" they are 0, until planning has found a prior."""
        return (0.0,) * len(self.std) if isinstance(self.mean, str) else self.mean

    @property
    def has_heights(self) -> bool:
        return self.dimensions == 3 or self.height is not None

    @property
    def usual_height(self) -> float:
        """For a latitude and longitude that come without one."""
        return self.centre[2] if self.dimensions == 3 else self.height or 0.0


class FilterKeys(Section):
    particles: Annotated[Count, Field(le=MOST_PARTICLES)] = 1000
    feedback: Annotated[bool, Strict()] = True
    smooth: Annotated[bool, Strict()] = False


class BoundKeys(Section):
    method: Literal["conditional", "auxiliary"] = "conditional"
    expectation: Literal["local", "fused"] = "local"


class Fusion(Section):
    method: Any = "cf-dpf"
    degree: Annotated[Count, Field(le=8)] = 2
    tolerance: Amount = 0.1
    parameters: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_model("fusion.method", self.method, self.parameters, FUSION_RULES)
        return self


class Consensus(Section):
    method: Literal["auto", "metropolis", "chebyshev", "finite-time", "robust", "tree"] = "auto"
    tolerance: Annotated[float, Strict(), Field(ge=1e-13, lt=1)] = 1e-9
    rounds: Annotated[Whole, Field(le=1_000_000)] | None = None
    bits: Annotated[Whole, Field(ge=4, le=32)] | None = None


class FaultKeys(Section):
    loss: Fraction = 0.0
    silent: tuple[tuple[Whole, Whole, Whole], ...] = ()


class RecordingKeys(Section):
    readings: Any
    truth: Any = None
    start: Real | str | None = None
    where: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.readings is not None, "recording.readings is missing. Add it")
        check_table("recording.readings", self.readings, several=True)
        check_table("recording.truth", self.truth)
        return self


class Scenario(Section):
    """A checked scenario. Its attributes are the keys of the TOML file."""

    seed: Annotated[Whole, Field(lt=2**63)] = 1
    runs: Annotated[Count, Field(le=1_000_000)] = 1
    steps: Annotated[Count, Field(le=MOST_STEPS)] | None = None
    dt: Positive = 1.0
    network: NetworkKeys
    target: Target
    sensors: SensorKeys
    kinds: dict[str, KindKeys]
    quantizer: QuantizerKeys
    filter: FilterKeys
    fusion: Fusion
    bound: BoundKeys
    consensus: Consensus
    faults: FaultKeys
    recording: RecordingKeys | None = None
    area: Area | None = None
    files: FileFormat

    @model_validator(mode="before")
    @classmethod
    def _default_tables(cls, document: Any) -> Any:
        tables = [name for name, field in cls.model_fields.items() if field.is_required()]
        return {**{name: {} for name in tables}, **document}

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        least = PARTICLES_PER_STATE * len(self.target.std)
        require(
            self.filter.particles >= least,
            f"filter.particles = {self.filter.particles} cannot estimate the covariance of "
            f"{len(self.target.std)} states. Use at least {least}; 1000 is usual",
        )
        require(
            sum(self.per_node().values()) * self.network.nodes <= MOST_SENSORS,
            f"the limit is {MOST_SENSORS:,} sensors in all. Lower sensors.per_node",
        )
        return self

    @model_validator(mode="after")
    def _check_kinds(self) -> Self:
        for name, kind in self.kinds.items():
            require(name.strip(), "a kind needs a name, as in [kinds.camera]")
            kind.check(f"kinds.{name}", self.sensors)
        require(
            self.sensors.file is not None or any(self.per_node().values()),
            "every kind has per_node = 0, which leaves no sensor. Raise one",
        )
        return self

    @model_validator(mode="after")
    def _check_recording(self) -> Self:
        if self.recording:
            has_places = self.sensors.file is not None
            require(has_places, "a recording needs the sensors' places. Add sensors.file")
            require(not self.target.jump, "target.jump is for simulations only. Remove it")
            require(
                self.target.path is None,
                "target.path is for simulations only. Name the table as recording.truth",
            )
        return self

    def per_node(self) -> dict[str, int]:
        """Simulated sensors of each kind; "" is the kind that [sensors] itself describes."""
        shared = self.sensors.per_node
        own = {n: kind.per_node for n, kind in self.kinds.items()}
        # Where no kind needs sensors.per_node as its default, it counts sensors of its own.
        plain = {"": shared or 1} if not own or (shared and None not in own.values()) else {}
        return plain | {name: shared or 1 if n is None else n for name, n in own.items()}

    @model_validator(mode="after")
    def _check_faults(self) -> Self:
        for node, first, last in self.faults.silent:
            require(
                node < self.network.nodes and first <= last,
                f"faults.silent has {[node, first, last]}. Give [node, first step, last step], "
                f"with a node from 0 to {self.network.nodes - 1}",
            )
        faulty = self.faults.loss or self.faults.silent
        method = self.consensus.method
        require(
            not (faulty and method in ("chebyshev", "finite-time")),
            f'{method} consensus diverges when messages are lost. Use consensus.method = "auto"',
        )
        require(
            not (method == "tree" and faulty),
            "a tree has one path between two nodes, so a lost message or a silent node loses a "
            'whole branch of the sum. With faults, use consensus.method = "auto"',
        )
        for key in ("bits", "rounds"):
            require(
                method != "tree" or getattr(self.consensus, key) is None,
                f"the tree gives the exact sum in as many rounds as it needs, so consensus.{key} "
                "cannot apply. Remove it, or choose an averaging consensus.method",
            )
        require(
            not (self.consensus.bits and (faulty or method == "robust")),
            "consensus.bits sends corrections that must all arrive, so it cannot be combined with "
            "faults or the robust method. Remove one or the other",
        )
        return self
