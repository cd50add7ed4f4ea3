import codecs

import pytest

from dnode.errors import InputError
from dnode.inputs.tables.cells import limits
from dnode.inputs.tables.cells.text import read_text

SAMPLE = "sensor,x\nSüd,1\n北門,2\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_recognised_even_against_a_stated_code_page(save, codec, mark):
    assert read_text(save((mark + SAMPLE).encode(codec)), "cp1251") == SAMPLE


@pytest.mark.parametrize(
    ("content", "codec"),
    [
        ("# Größe in °, café à 5 €\nseed = 1\n", "cp1252"),
        ("name\nØ\n", "cp1252"),
        ("sensor,x\nСеверные ворота,1\nЮжная башня,2\n", "cp1251"),  # noqa: RUF001
        ("sensor,x\n北側のカメラ,1\n南側のセンサー,2\n", "cp932"),
    ],
)
def test_code_pages_are_guessed(save, content, codec):
    assert read_text(save(content.encode(codec))) == content


def test_a_stated_code_page_is_used(save):
    assert read_text(save("Łódź".encode("cp1250")), "cp1250") == "Łódź"


def test_line_ends_and_padding(save):
    assert read_text(save(b"a\r\nb\rc\n\x1a")) == "a\nb\nc\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04abc", "workbook"),
        (bytes(range(256)), "binary"),
        (bytes(64), "binary"),
        ("é\nü\nö".encode() + b"\xff", "row 3: the text is not valid utf-8"),
        (codecs.BOM_UTF16_LE + b"a\x00b", "not valid utf-16"),
    ],
)
def test_what_is_not_text_is_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_text(save(content))


def test_paths_that_cannot_be_read(tmp_path, save, monkeypatch):
    with pytest.raises(InputError, match=r"absent\.csv does not exist"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    monkeypatch.setattr(limits, "MAX_BYTES", 3)
    with pytest.raises(InputError, match="the limit is"):
        read_text(save("four"))
