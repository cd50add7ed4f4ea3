"""How a study is run, as opposed to what it is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    reference: bool = False
    force: bool = False
    resume: bool = False
    progress: bool = False
