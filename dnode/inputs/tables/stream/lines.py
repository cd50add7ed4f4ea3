"""Cut bytes into lines of text as they come, without waiting for any that follow."""

import codecs
import re

from dnode.inputs.tables.cells.text import BYTE_ORDER_MARKS, WESTERN

LONGEST_LINE = 100_000  # characters; of a longer one, only enough is kept to show that it is
_UNDECODED = re.compile("[\udc80-\udcff]")


class LineSplitter:
    """Text is UTF-8 unless a byte-order mark says otherwise. A line that is not is `encoding`."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding or WESTERN
        self._decoder: codecs.IncrementalDecoder | None = None
        self._first_bytes = b""  # until they show whether they are a byte-order mark
        self._rest = ""  # of a line that has not ended
        self._after_return = False

    def split(self, data: bytes) -> list[str]:
        """The lines that `data` completes. No data is the end, which completes the last."""
        text = self._decode(data).replace("\ufeff", "")
        if text:
            # A carriage return ends its line at once, though a line feed may be on its way.
            ends_with_return = text.endswith("\r")
            if self._after_return:
                text = text.removeprefix("\n")
            self._after_return = ends_with_return
        *lines, rest = re.split(r"\r\n?|\n", self._rest + text)
        if rest and not data:
            lines.append(rest)
            rest = ""
        self._rest = rest[: LONGEST_LINE + 1]
        return [self._mended(line).strip("\x00\x1a") for line in lines]

    def _decode(self, data: bytes) -> str:
        final = not data
        if self._decoder is None:
            self._first_bytes += data
            data = self._first_bytes
            may_become_a_mark = any(
                mark != data and mark.startswith(data) for mark, _ in BYTE_ORDER_MARKS
            )
            if may_become_a_mark and not final:
                return ""
            marked = (codec for mark, codec in BYTE_ORDER_MARKS if data.startswith(mark))
            codec = next(marked, "utf-8")
            errors = "surrogateescape" if codec == "utf-8" else "replace"
            self._decoder = codecs.getincrementaldecoder(codec)(errors)
        return self._decoder.decode(data, final)

    def _mended(self, line: str) -> str:
        if not _UNDECODED.search(line):
            return line
        return line.encode(errors="surrogateescape").decode(self._encoding, "replace")
