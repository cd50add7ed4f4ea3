"""Phrases that messages, the terminal and the report share."""

from collections.abc import Mapping, Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Sequence[str], most: int = 12) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def origin_text(origin: Sequence[float]) -> str:
    return f"latitude {origin[0]:.12g}, longitude {origin[1]:.12g}, where x and y are 0"


def scans_text(scans: Mapping[str, float]) -> str:
    count = scans["count"]
    each = scans["readings"] / scans["count"]
    return (
        f"{count:,} in clutter, with {each:.3g} readings each; the likeliest association is wrong "
        f"in about {scans['doubt']:.1%}"
    )
