"""Figures as files, in one style."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font, get_font_names
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, LogFormatter, LogFormatterMathtext

from dnode.common.atomic import replacing

_FALLBACK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Droid Sans Fallback",
    "Arial Unicode MS",
)
_STYLE: Any = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "font.size": 9,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # labels hold users' text
}


@contextmanager
def figure(paths: Sequence[Path], size: tuple[float, float]) -> Iterator[Figure]:
    """Draw on the yielded figure, of `size` in inches. It is then saved at each of the `paths`."""
    with matplotlib.rc_context(_STYLE | {"font.family": _families()}):
        drawing = Figure(figsize=size, layout="constrained")
        yield drawing
        _plain_log_ticks(drawing)
        _spell_out_missing_glyphs(drawing)
        for path in paths:
            with replacing(path) as draft:
                drawing.savefig(draft, format=path.suffix[1:], dpi=150)


class _PlainLog(LogFormatter):
    """Labels the ticks that Matplotlib would, as plain numbers."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def _plain_log_ticks(drawing: Figure) -> None:
    """Their default labels are mathematical markup, which this style would print as it is."""
    for axis in drawing.findobj(Axis):  # those of insets too
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter("{x:g}")
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(_PlainLog())


def _spell_out_missing_glyphs(drawing: Figure) -> None:
    """Users' names may be in any script. What no installed font has is shown by its code point."""
    for axis in drawing.findobj(Axis):
        labels = _fixed_labels(axis)
        if not all(label.isascii() for label in labels):
            axis.set_ticks(axis.get_ticklocs(), [_legible(label) for label in labels])
    for text in drawing.findobj(Text):
        text.set_text(_legible(text.get_text()))


def _fixed_labels(axis: Axis) -> list[str]:
    fixed = isinstance(axis.get_major_locator(), FixedLocator)
    return [label.get_text() for label in axis.get_ticklabels()] if fixed else []


def _legible(text: str) -> str:
    if text.isascii():
        return text
    fonts = [get_font(findfont(FontProperties(family=[name]))) for name in _families()]
    return "".join(
        letter
        if letter.isascii() or any(font.get_char_index(ord(letter)) for font in fonts)
        else f"<U+{ord(letter):04X}>"
        for letter in text
    )


@cache
def _families() -> list[str]:
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in get_font_names())]
