"""Telling of what is wrong in a stream, which goes on all the same."""

from collections.abc import Callable

from dnode.common.findings import Finding

SOURCE = "standard input"


class Complaints:
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self.skipped = 0
        self._problems: set[tuple[str, str]] = set()

    def skip(self, cause: object) -> None:
        self.skipped += 1
        self._say(f"skipped: {cause}")

    def warn(self, finding: Finding) -> None:
        """Once for each problem, which is a code with the names of columns, sensors or units.

        The numbers among the values say in which row it showed and how much, so they do not count.
        """
        names = {
            key: value for key, value in finding.values.items() if isinstance(value, str | list)
        }
        problem = (finding.code, repr(names))
        if problem not in self._problems:
            self._problems.add(problem)
            self._say(f"warning: {finding.text}")
