"""Turn a file into text, whatever encoding it was saved in."""

import codecs
import gzip
import re
import struct
import zlib
from pathlib import Path

from dnode.errors import InputError
from dnode.inputs.tables.cells.limits import check_size, check_unpacked

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"MATLAB 5.0 MAT": "a MAT-file",
    b"MATLAB 7.3 MAT": "a MAT-file",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"PAR1\x15": "a Parquet file",
}
_BINARY_TABLES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"MATLAB 5.0 MAT": "MAT-file",
    b"MATLAB 7.3 MAT": "MAT-file",
    b"PAR1\x15": "Parquet file",
}
WESTERN = "cp1252"
_OTHER_PAGES = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_SAMPLE = 1 << 16
_MAT_4 = struct.Struct("<5I")  # type, rows, columns, whether complex, and the length of the name


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text with `\\n` line ends. `encoding` serves where the file is not Unicode."""
    return decode_file(path, encoding)[0]


def binary_form(path: Path) -> str | None:
    """Which binary format of tables the file has, by its first bytes and whatever its name."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            start = file.read(_MAT_4.size)
    except OSError:
        return None  # reading it as text reports it
    if _is_mat_4(start):
        return "MAT-file"
    return next((form for mark, form in _BINARY_TABLES.items() if start.startswith(mark)), None)


def _is_mat_4(start: bytes) -> bool:
    """That version has no signature, but no text starts with such small numbers."""
    if len(start) < _MAT_4.size:
        return False
    kind, _, _, is_complex, name = _MAT_4.unpack(start)
    return bool(kind <= 52 and is_complex <= 1 and 2 <= name <= 64)


def decode_file(path: Path, encoding: str | None) -> tuple[str, str | None]:
    """The file's text, and the code page if that had to be guessed."""
    data = _read_bytes(path)
    guess = None
    codec = _unicode_form(data) or encoding or ("utf-8" if _is_damaged_utf8(data) else None)
    if codec is None:
        guess = _guess_code_page(data)
        codec = guess
    try:
        text = data.decode(codec)
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode("latin-1")
        fix = "correct files.encoding or " if codec == encoding else ""
        raise InputError(
            f"{path}, row {before.count(chr(10)) + 1}: the text is not valid {codec}; "
            f"{fix}save the file again as UTF-8"
        ) from None
    # Joined files carry a mark each; DOS tools and loggers that lose power pad the end.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text or _CONTROL.search(text, 0, _SAMPLE) or (data and not data.strip(b"\x00")):
        raise InputError(f"{path} holds binary data, not text; save it as plain text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n"), guess


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name the file in it")
        if not path.is_file():
            cause = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}; check the path")
        check_size(path, path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if data.startswith(b"\x1f\x8b"):
        data = _unpack(path)
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}, not text; unpack it or export it as text (CSV)")
    return data


def _unpack(path: Path) -> bytes:
    data = bytearray()
    try:
        with gzip.open(path) as file:
            while block := file.read(1 << 22):
                data += block
                check_unpacked(path, len(data))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip archive ({error}); pack it again") from None
    return bytes(data)


def _unicode_form(data: bytes) -> str | None:
    """The Unicode encoding that the bytes show, if they show one."""
    for mark, codec in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return codec
    sample = data[:_SAMPLE]
    if b"\x00" in sample:
        # Digits and delimiters are ASCII in any script, and only the right form yields them.
        for codec in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
            text = sample.decode(codec, errors="replace")
            if len(re.findall(r"[\t\n\r -~]", text)) > len(text) / 4:
                return codec
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _is_damaged_utf8(data: bytes) -> bool:
    """Mostly valid UTF-8: a code page would garble every letter for the sake of a stray byte."""
    text = data.decode("utf-8", errors="replace")
    stray = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - stray >= 3 * stray


def _guess_code_page(data: bytes) -> str:
    """Western, unless whole words lie outside ASCII, as they do in other scripts."""
    sample = data[: 16 * _SAMPLE]
    if re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x83][\x40-\xfc]){2}", sample):
        from charset_normalizer import from_bytes

        # Numbers would drown the few words, and two tables with the same names must agree.
        words = {word for word in re.split(rb"[\x00-\x2f\x3a-\x3f]", sample) if not word.isascii()}
        pages = [WESTERN, *_OTHER_PAGES]
        if best := from_bytes(b" ".join(sorted(words)), cp_isolation=pages).best():
            return best.encoding
    # Five bytes have no meaning in cp1252; Latin-1 takes any.
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else WESTERN
