"""A warning as a code, its values and its text.

The text is for people, and its wording may change. Programs go by the code and the values, which
docs/findings.md lists. So dnode itself never looks into a text to decide anything.
"""

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

# The code of a warning that was stored by a release which had no codes.
UNCLASSIFIED = "unclassified"


class Finding:
    """A reason not to take some input or figure at face value.

    The `code` is a few words in lower case, joined by hyphens. The `values` are the names and
    figures that the text is about. Two findings are the same if their codes and texts are.
    """

    __slots__ = ("code", "text", "values")

    def __init__(self, code: str, text: str, /, **values: object) -> None:
        self.code = code
        self.text = text
        self.values: dict[str, Any] = _plain(values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Finding) and (self.code, self.text) == (other.code, other.text)

    def __hash__(self) -> int:
        return hash((self.code, self.text))

    def __repr__(self) -> str:
        return f"Finding({self.code!r}, {self.text!r}, **{self.values!r})"

    def reworded(self, text: str, /, **more: object) -> "Finding":
        """The same finding in other words, and perhaps with more values."""
        return Finding(self.code, text, **(self.values | more))


def summary_entries(findings: Iterable[Finding]) -> dict[str, Any]:
    """The `warnings` and the `findings` of a summary. The two lists go side by side."""
    entries = [{"code": each.code, "values": each.values, "text": each.text} for each in findings]
    return {"warnings": [entry["text"] for entry in entries], "findings": entries}


def findings_of(summary: Mapping[str, Any]) -> list[Finding]:
    """Those of a summary, which an earlier release may have stored."""
    if "findings" not in summary:
        return [Finding(UNCLASSIFIED, text) for text in summary["warnings"]]
    return [Finding(each["code"], each["text"], **each["values"]) for each in summary["findings"]]


def add_findings(summary: dict[str, Any], findings: Iterable[Finding]) -> None:
    """After those that the summary already has."""
    summary |= summary_entries([*findings_of(summary), *findings])


def _plain(value: Any) -> Any:
    """As JSON can hold it. A number that is not finite becomes None."""
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    return str(value)
