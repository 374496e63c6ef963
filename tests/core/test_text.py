import pytest
from hypothesis import given
from hypothesis import strategies as st

from tsrflow.core.io.text import decode


def class_list(names):
    return f"class;name\r\n{names}\r\n"


@pytest.mark.parametrize(
    ("names", "page"),
    [
        ("Vorfahrt gewähren;Straße", "cp1252"),
        ("cédez le passage;arrêt", "cp1252"),
        ("virage à droite", "cp1252"),
        ("señal de stop;niños", "cp1252"),
        ("indkørsel forbudt;gågade", "cp1252"),
        ("Уступи дорогу;Стоп;Пешеходный переход;Въезд запрещен;Главная дорога;Дети", "cp1251"),
        ("一時停止;車両進入禁止;とまれ", "cp932"),
    ],
)
def test_sign_names_in_a_windows_code_page(names, page):
    assert decode(class_list(names).encode(page)) == (class_list(names), page)


@pytest.mark.parametrize(
    ("names", "page"),
    [
        ("ustąp pierwszeństwa;zakręt", "cp1250"),
        ("dej přednost v jízdě;stůj", "cp1250"),
        ("sağa dönülmez;giriş yok", "cp1254"),
        ("važiuoti į dešinę;pėsčiųjų perėja", "cp1257"),
        ("Уступи дорогу;Стоп", "cp1251"),
    ],
)
def test_a_list_too_short_to_show_its_code_page_names_the_guess(names, page):
    content = class_list(names).encode(page)
    text, guess = decode(content)
    assert guess and text == content.decode(guess)


def test_one_western_name_in_a_long_table():
    text = "a.png;10;20;30;40;stop\n" * 5000 + "b.png;10;20;30;40;Straße\n"
    assert decode(text.encode("cp1252")) == (text, "cp1252")


def test_a_file_of_two_encodings_is_reported_as_a_guess():
    content = "Straße;Überholen\n".encode() + "Fußweg\n".encode("cp1252")
    text, guess = decode(content)
    assert guess and text == content.decode(guess)


def test_xml_is_read_in_the_encoding_that_it_declares():
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><name>ustąp</name>'
    assert decode(text.encode("iso8859-2")) == (text, "iso8859_2")


def test_ascii_is_no_guess_whatever_it_declares():
    text = '<?xml version="1.0" encoding="ISO-8859-1"?><name>stop</name>'
    assert decode(text.encode()) == (text, None)


@given(st.text(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
def test_unicode_is_never_a_guess(text, encoding):
    assert decode(f"name{text}".encode(encoding)) == (f"name{text}", None)


@pytest.mark.parametrize("names", ["stop;yield", "Straße;arrêt", "Уступи дорогу", "一時停止"])
@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_a_byte_order_mark(names, encoding):
    assert decode(class_list(names).encode(encoding)).text == class_list(names)


@given(st.binary(), st.sampled_from([b"", b"<?xml encoding='rot13'", b"<?xml encoding='utf-7'"]))
def test_any_bytes_give_text_that_can_be_stored(content, start):
    text = decode(start + content).text
    assert text.encode().decode() == text
