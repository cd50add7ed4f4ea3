"""Telling of what is wrong in a stream, which goes on all the same."""

import re
from collections.abc import Callable

SOURCE = "standard input"
_MOST_WARNINGS = 100


class Complaints:
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self.skipped = 0
        self._warned: set[str] = set()

    def skip(self, cause: object) -> None:
        self.skipped += 1
        self._say(f"skipped: {cause}")

    def warn(self, text: str) -> None:
        """Once, though it may come again for other rows and values."""
        gist = re.sub(r"'[^']*'|[\d.,+-]+", "", text)
        if gist not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(gist)
            self._say(f"warning: {text}")
