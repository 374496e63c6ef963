import pytest
from hypothesis import given
from hypothesis import strategies as st

from tsrflow.core.io.text import decode


@pytest.mark.parametrize(
    ("names", "page"),
    [
        ("Vorfahrt gewähren;Straße", "cp1252"),
        ("cédez le passage;arrêt", "cp1252"),
        ("ustąp pierwszeństwa;zakręt", "cp1250"),
        ("dej přednost v jízdě;stůj", "cp1250"),
        ("sağa dönülmez;giriş yok", "cp1254"),
        ("važiuoti į dešinę;pėsčiųjų perėja", "cp1257"),
        ("Уступи дорогу;Стоп", "cp1251"),
        ("一時停止;車両進入禁止;とまれ", "cp932"),
    ],
)
def test_sign_names_in_a_windows_code_page(names, page):
    text = f"class;name\r\n{names}\r\n"
    assert decode(text.encode(page)) == (text, page)


def test_a_row_in_a_code_page_does_not_garble_a_utf8_file():
    found = decode("Straße;Überholen\n".encode() + "Fußweg\n".encode("cp1252"))
    assert found.text == "Straße;Überholen\nFußweg\n" and found.guess


def test_xml_is_read_in_the_encoding_that_it_declares():
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><name>ustąp</name>'
    assert decode(text.encode("iso8859-2")) == (text, None)


@given(st.text(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]))
def test_unicode_is_never_a_guess(text, encoding):
    assert decode(f"name{text}".encode(encoding)) == (f"name{text}", None)


@given(st.binary(), st.sampled_from([b"", b"<?xml encoding='rot13'", b"<?xml encoding='utf-7'"]))
def test_any_bytes_give_text_that_can_be_stored(content, start):
    text = decode(start + content).text
    assert text.encode().decode() == text
