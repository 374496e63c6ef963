import shutil

import polars as pl
import pytest

from flows.batch import require_writable, table_writer
from harness.project import AWKWARD_NAME, REPOSITORY, Project
from tests.support.signs import NO_ENTRY, draw_sign, road
from tsrflow import InputError
from tsrflow.core.imaging.images import write_image
from tsrflow.core.io.storage import read_table


@pytest.mark.slow
def test_a_folder_is_spread_over_dask_and_a_bad_file_is_a_row(tmp_path, prefect_server):
    project = Project(tmp_path / AWKWARD_NAME)
    shutil.copytree(REPOSITORY / "flows", project.root / "flows")
    settings = prefect_server.settings | {"PYTHONPATH": str(REPOSITORY)}
    for count in range(3):
        image = road()
        for index in range(count):
            draw_sign(image, NO_ENTRY, 200 + 200 * index, 120, 50)
        write_image(tmp_path / f"photos/{count}.png", image)
    (tmp_path / "photos/3.png").write_bytes(b"")
    command = "python", "-m", "flows.batch", "../photos", "--out", "../signs.parquet", "--workers=2"
    assert "3.png: the file is empty" in project.run(*command, status=2, **settings)
    rows = read_table(tmp_path / "signs.parquet").select(
        pl.col("image").str.tail(5), "name", pl.col("error").is_null()
    )
    expected = [
        ("0.png", None, True),
        *[(f"{n}.png", "no entry", True) for n in (1, 2, 2)],
        ("3.png", None, False),
    ]
    assert rows.rows() == expected


@pytest.mark.parametrize(("name", "read"), [("a.CSV", pl.read_csv), ("a.parquet", read_table)])
def test_the_table_is_what_its_name_says_and_replaces_only_such_a_table(tmp_path, name, read):
    path = tmp_path / name
    with table_writer(path) as write:
        write([{"image": "a.jpg", "score": 0.5, "track": None}, {"image": "b.jpg"}])
    assert read(path).select("image", "score").rows() == [("a.jpg", 0.5), ("b.jpg", None)]
    require_writable(path, overwrite=False)
    path.write_text("time,latitude\n")
    with pytest.raises(InputError, match="would be overwritten"):
        require_writable(path, overwrite=False)
    require_writable(path, overwrite=True)
    with pytest.raises(InputError, match="neither Parquet nor CSV"):
        require_writable(path.with_suffix(".xlsx"), overwrite=True)


def test_an_edited_table_stays_and_an_earlier_releases_is_replaced(tmp_path):
    def write_table(image):
        require_writable(path, overwrite=False)
        with table_writer(path) as write:
            write([{"image": image, "name": "stop"}])

    path = tmp_path / "a.csv"
    write_table("a.jpg")
    written = path.read_text()
    path.write_text(written.replace("stop", "give way"))
    with pytest.raises(InputError, match="would be overwritten"):
        write_table("b.jpg")
    path.write_text(written)
    (tmp_path / ".tsrflow.json").unlink()
    write_table("b.jpg")
    assert "b.jpg" in path.read_text()
    assert (tmp_path / ".tsrflow/backup/a.csv").read_text() == written
