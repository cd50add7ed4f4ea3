"""A live tracker's findings, as they wait for the caller to take them."""

from collections.abc import Iterable

from dnode.common.findings import Finding


class Notices:
    """Each is given once, as its cause may last for a million steps."""

    def __init__(self) -> None:
        self._given = set[tuple[str, str | None]]()  # codes, each with its kind of sensor if any
        self._waiting: list[Finding] = []

    def add_of_set_up(self, findings: Iterable[Finding]) -> None:
        """These come only once, so several may have the same code."""
        self._waiting += dict.fromkeys(findings)

    def add(self, finding: Finding) -> None:
        """Unless a step has already had one with this code, about the same kind of sensor."""
        key = (finding.code, finding.values.get("kind"))
        if key not in self._given:
            self._given.add(key)
            self._waiting.append(finding)

    def take(self) -> list[Finding]:
        """Those since the last call."""
        findings = self._waiting
        self._waiting = []
        return findings
