"""Class names in any script, as they are drawn."""

from pathlib import Path

import matplotlib
import numpy as np
import pytest

from tsrflow import Detection, draw
from tsrflow.inference import fonts

DEJAVU = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf")


@pytest.fixture
def install(monkeypatch):
    """A function that makes the given files the only installed fonts."""

    def forget():
        fonts.render.cache_clear()
        fonts._runs.cache_clear()

    forget()
    yield lambda *files: monkeypatch.setattr(fonts, "_installed_fonts", lambda: list(files))
    forget()


def drawn(name, size=(120, 400)):
    sign = Detection((10, 50, 50, 90), 7, name, "other", 0.9)
    return draw(np.zeros((*size, 3), np.uint8), [sign]).tobytes()


@pytest.mark.filterwarnings("error")
def test_every_script_of_an_installed_font_is_drawn(install, tmp_path):
    (tmp_path / "damaged.ttf").write_text("no font")
    install(tmp_path / "damaged.ttf", DEJAVU)
    names = ["class 7", "đi", "di", "łuk", "luk", "Стоп", "Обгон", "قف", "עצור", "Ωμέγα"]
    assert len({drawn(name) for name in names}) == len(names)
    assert drawn("cấm") == drawn("ca\u0302\u0301m")


@pytest.mark.filterwarnings("error")
def test_without_fonts_latin_letters_lose_only_their_marks(install):
    install()
    assert drawn("đ ł \u0131 Ø ệ \u2012") == drawn("d l i O e -")


def test_a_script_without_a_font_gives_the_id_and_a_warning(install):
    install(DEJAVU)
    with pytest.warns(UserWarning, match="No installed font can draw '止まれ'"):
        assert drawn("止まれ") == drawn("class 7")


@pytest.mark.parametrize("name", ["", "two\nlines", "long " * 40])
def test_any_name_fits_any_picture(name):
    assert any(drawn(name, size=(5, 9)))
