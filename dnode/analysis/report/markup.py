"""The page's building blocks. They take plain text and escape it."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

from dnode.analysis.report.style import Json


@dataclass(frozen=True)
class Panel:
    """A chart with its caption, or without a figure a finding that needs only words."""

    name: str
    title: str
    caption: str
    figure: Json | None = None
    notes: Sequence[str] = ()
    wide: bool = False

    def html(self) -> str:
        classes = "card wide" if self.wide else "card"
        if self.figure is None:
            body = f'<p class="missing">{escape(self.caption)}</p>'
        else:
            body = (
                f'<div class="plot" id="{self.name}"></div>'
                f"{embedded(f'{self.name}-data', self.figure)}"
                f"<figcaption>{escape(self.caption)}{notes(self.notes)}</figcaption>"
            )
        return (
            f'<figure class="{classes}" id="{self.name}-panel">'
            f"<h3>{escape(self.title)}</h3>{body}</figure>"
        )


def section(title: str, markup: str) -> str:
    """A heading over finished markup, or nothing if there is none."""
    if not markup:
        return ""
    return f"<h2>{escape(title)}</h2>\n{markup}"


def embedded(name: str, content: Json) -> str:
    """Without a "<", no text can end the script element."""
    text = json.dumps(content, allow_nan=False, ensure_ascii=False, separators=(",", ":"))
    safe = text.replace("<", "\\u003c")
    return f'<script type="application/json" id="{name}">{safe}</script>'


def notes(texts: Iterable[str]) -> str:
    joined = " ".join(filter(None, texts))
    return f'<p class="note">{escape(joined)}</p>' if joined else ""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        row = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
        return f"<tr>{row}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table>{line('th', header)}{body}</table>"
