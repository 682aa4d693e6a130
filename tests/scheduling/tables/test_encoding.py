import pytest

from scheduling.errors import InputError
from scheduling.tables import decode

TEXT = "name = 'Süd 風'\nlimit = 1.5\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_form_gives_the_same_text(encoding, line_end, mark, caplog):
    assert decode((mark + TEXT.replace("\n", line_end)).encode(encoding), "f") == TEXT
    assert not caplog.text


def test_a_guessed_code_page_is_named(caplog):
    assert decode("Süd €".encode("cp1252"), "f") == "Süd €"
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize(("name", "page"), [("Łódź", "cp1250"), ("Ветер", "cp1251"), ("風力", "cp932")])
def test_expected_names_tell_the_code_page(name, page, caplog):
    assert decode(f"{name}\n1\n".encode(page), "f", expect=[name]) == f"{name}\n1\n"
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\nb".encode("utf-16")[:-1], "f, line 2: not valid UTF-16"),
        (b"\xff" * 50 + b"\0", "not a text file"),
    ],
)
def test_damaged_and_binary_files_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        decode(content, "f")
