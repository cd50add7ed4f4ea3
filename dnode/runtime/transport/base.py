"""What a transport runs, and what it gives back."""

import resource
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from dnode.method.consensus.radio import Program
from dnode.runtime.launcher.memory import process_figure


class Task(Protocol):
    """One node's part in a batch of runs. It must pickle."""

    @property
    def neighbours(self) -> Sequence[int]:
        """Node numbers, in the order of a mailbox's rows."""

    def start(self) -> Program[Any]: ...


class Outcome(NamedTuple):
    """What a task returned, and what it cost."""

    result: Any
    compute: float  # CPU seconds outside conversations
    waiting: float  # wall seconds in conversations
    cpu: float  # CPU seconds in all
    memory: float  # the process's peak so far, in MB


class Transport(Protocol):
    """Where the nodes of a study run."""

    @property
    def name(self) -> str: ...

    @property
    def ranks(self) -> int: ...

    @property
    def ranks_here(self) -> int | None:
        """The number of ranks on this machine, or None if all nodes share one process."""

    def versions(self) -> dict[str, str]: ...

    def copies(self, nodes: int) -> int:
        """How many networks of this size run side by side. Raises InputError if they do not fit."""

    def run(self, networks: Sequence[Sequence[Task]], timeout: float) -> list[list[Outcome]]:
        """Run each network's tasks, one for each node, in lock step."""


def peak_memory() -> float:
    """This process's peak resident size in MB."""
    peak_bytes = process_figure("VmHWM")  # on Linux, getrusage would include the parent's peak
    if peak_bytes:
        return peak_bytes / 1e6
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6 * bytes_per_unit
