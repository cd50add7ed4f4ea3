"""Phrases that messages, the terminal and the report share."""

from collections.abc import Mapping, Sequence


def counted(count: int, noun: str) -> str:
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def listed(items: Sequence[str], most: int = 12) -> str:
    text = ", ".join(items[:most])
    if len(items) > most:
        text += f" and {len(items) - most:,} more"
    return text


def origin_text(origin: Sequence[float]) -> str:
    return f"latitude {origin[0]:.12g}, longitude {origin[1]:.12g}, where x and y are 0"


def scans_text(scans: Mapping[str, float]) -> str:
    count = scans["count"]
    per_scan = scans["readings"] / count
    return (
        f"{count:,} in clutter, with {per_scan:.3g} readings each; the likeliest association is "
        f"wrong in about {scans['doubt']:.1%}"
    )
