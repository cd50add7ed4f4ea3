"""The units that headers and cells name, and their size in dnode's own."""

import math
import unicodedata


def _spellings(*units: tuple[float, str]) -> dict[str, float]:
    return {name: size for size, names in units for name in names.split()}


SECONDS = _spellings(
    (1.0, "s sec secs second seconds"),
    (1e-3, "ms msec millis millisecond milliseconds"),
    (1e-6, "us μs usec micros microsecond microseconds"),
    (1e-9, "ns nsec nanos nanosecond nanoseconds"),
    (60.0, "min minute minutes"),
    (3600.0, "h hr hour hours"),
)
METRES = _spellings(
    (1.0, "m metre metres meter meters"),
    (1e-3, "mm"),
    (1e-2, "cm"),
    (1e3, "km"),
    (0.3048, "ft feet"),
)
DEGREES = _spellings(
    (1.0, "deg degs degree degrees ° o"),  # "o" is what the ordinal sign, typed for °, folds to
    (math.degrees(1.0), "rad rads radian radians"),
    (math.degrees(1e-3), "mrad"),
)
METRES_A_SECOND = {
    f"{length}/{time}": metres / SECONDS[time]
    for length, metres in METRES.items()
    for time in ("s", "sec", "h")
}
DECIBELS = _spellings((1.0, "db dbm"))
WATTS = _spellings((1.0, "w mw"))
# For a user's model: lengths become metres, and powers stay as the model defines them.
MEASURES = METRES | DECIBELS | WATTS
QUANTITIES = (SECONDS, METRES, DEGREES, METRES_A_SECOND, DECIBELS, WATTS)
KNOWN = frozenset(name for sizes in QUANTITIES for name in sizes) | {"utc"}


def fold(text: str) -> str:
    """Text without the differences of case, width and surrounding space."""
    return unicodedata.normalize("NFKC", text).casefold().strip()
