import pytest

from tsrflow.core.errors import InputError
from tsrflow.datasets.raw.delimited import read_cells


@pytest.mark.parametrize(
    "text",
    [
        '\n"stop, all way",14\ndip\n',
        "sep=;\r\nstop, all way; 14;a remark\r\ndip;\r\n;;\r\n\x1a",
        "\rstop, all way\t14\rdip\t\r",
    ],
)
def test_cells_of_a_table_with_no_known_header(text):
    rows = list(read_cells(text, "map.csv", width=2))
    assert rows == [(2, ["stop, all way", "14"]), (3, ["dip", ""])]


def test_an_unclosed_quote_is_named():
    with pytest.raises(InputError, match=r"map\.csv, line 2 opens a quote"):
        list(read_cells('a,b\n"c,d\ne,f\n', "map.csv", width=2))
