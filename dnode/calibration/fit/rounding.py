"""The digits of a fitted value that are written."""

from collections.abc import Sequence
from typing import Any


def rounded(value: Any) -> Any:
    """To four digits, throughout any lists and dictionaries. A key "range" is round already."""
    if isinstance(value, dict):
        return {key: item if key == "range" else rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    return float(f"{value:.4g}")


def rounded_place(state: Sequence[float]) -> list[float]:
    """To a tenth of a millimetre, however far from the origin it is."""
    return [round(entry, 4) + 0.0 for entry in state]  # the sum turns -0.0 into 0.0
