"""A new scenario and its tables, as files that `dnode run` reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dnode.common.findings import Finding
from dnode.inputs.scenario.load import is_model, named_inputs, to_toml
from dnode.inputs.scenario.schema import Scenario
from dnode.inputs.tables import Columns, write_cells
from dnode.runtime.store.results import SCENARIO

SENSORS = "sensors.csv"


def with_table(scenario: Scenario, source: Any) -> Scenario:
    """The same scenario, with `source` as its sensor table."""
    sensors = scenario.sensors.model_copy(update={"file": source})
    return scenario.model_copy(update={"sensors": sensors})


def save_scenario(folder: Path, scenario: Scenario, tables: Mapping[str, Columns]) -> list[Finding]:
    """Write it, and the tables under their file names. Returns warnings of what it cannot hold."""
    for name, columns in tables.items():
        header = list(columns)
        rows = zip(*columns.values(), strict=True)
        write_cells(folder / name, [header, *rows])
    (folder / SCENARIO).write_text(to_toml(scenario, with_assumed=False), encoding="utf-8")
    return _unsaved_objects(scenario)


def _unsaved_objects(scenario: Scenario) -> list[Finding]:
    warnings = []
    for key, source in named_inputs(scenario).items():
        sources = source if isinstance(source, list) else [source]
        if not all(isinstance(item, str) for item in sources):
            what = 'it there as "file.py:Name"' if is_model(key) else "its file there"
            text = f"{key} is a Python object, so {SCENARIO} runs only once you name {what}."
            warnings.append(Finding("python-object-not-saved", text, key=key))
    return warnings
