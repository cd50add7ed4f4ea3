"""Telling of what is wrong in a stream, which goes on all the same."""

from collections.abc import Callable

from dnode.common.findings import Finding

SOURCE = "standard input"
# The values that make another case of a code. Each has few settings, so the warnings stay few.
_CASE = ("precision", "unit", "expected")


class Complaints:
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self.skipped = 0
        self._warned: set[tuple[str, ...]] = set()

    def skip(self, cause: object) -> None:
        self.skipped += 1
        self._say(f"skipped: {cause}")

    def warn(self, finding: Finding) -> None:
        """Once, though it may come again for other rows, columns and figures."""
        case = (finding.code, *(str(finding.values.get(name)) for name in _CASE))
        if case not in self._warned:
            self._warned.add(case)
            self._say(f"warning: {finding.text}")
