"""What each colour means, in the report and in every figure.

The hues are Okabe and Ito's, which colour-blind readers can tell apart. Curves of one meaning
differ in shade, dash or symbol.
"""

ESTIMATE = "#0072b2"  # and its error
SMOOTHED = "#003c5e"  # the estimate after the fact
BOUND = "#e69f00"
FORECAST = "#cc79a7"
TRUTH = "#1c2530"
NETWORK = "#009e73"  # nodes, their links and their messages
SENSOR = "#56b4e9"
READING = "#8a5a44"  # what sensors reported, true or false
TROUBLE = "#d55e00"  # the worst node, and steps not to be trusted
REFERENCE = "#7b8794"  # what to compare with: the centralized filter, a tolerance, a band


def shades(colour: str, count: int) -> list[str]:
    """From the colour itself towards black, in steps that also show in grey."""
    step = min(0.35, 0.7 / max(count - 1, 1))
    return [_dimmed(colour, 1 - step * number) for number in range(count)]


def _dimmed(colour: str, brightness: float) -> str:
    channels = bytes.fromhex(colour[1:])
    return "#" + bytes(round(brightness * channel) for channel in channels).hex()
