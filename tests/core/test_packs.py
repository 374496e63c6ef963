import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tsrflow.core.io.packs import Packs, writing_packs
from tsrflow.core.io.storage import atomic_folder


def record(number):
    return bytes([number]) * (100 + number)


def write(output, numbers):
    with atomic_folder(output) as folder, writing_packs(folder, output) as packs:
        for number in numbers:
            packs.add(str(number), record(number))
    read = Packs.within(output).read(map(str, numbers))
    assert [content.tobytes() for content in read] == list(map(record, numbers))
    return {path.name: path.stat().st_size for path in output.glob("packs/*.bin")}


@pytest.mark.slow
@given(st.lists(st.lists(st.integers(0, 20)), max_size=6))
def test_what_is_read_is_what_was_written_and_dead_bytes_stay_few(versions):
    with tempfile.TemporaryDirectory() as folder:
        for numbers in versions:
            sizes = write(Path(folder) / "out", numbers)
            assert sum(sizes.values()) <= 2 * sum(len(record(number)) for number in set(numbers))


def test_new_records_are_all_that_is_new_and_small_packs_do_not_pile_up(tmp_path):
    first = write(tmp_path / "out", range(100))
    assert write(tmp_path / "out", range(100)) == first
    second = write(tmp_path / "out", [100, *range(100)])
    assert [size for name, size in second.items() if name not in first] == [len(record(100))]
    assert max(len(write(tmp_path / "out", range(count))) for count in range(102, 140)) < 28


def test_a_damaged_pack_is_not_reused(tmp_path):
    ((name, size),) = write(tmp_path / "out", range(5)).items()
    (tmp_path / "out/packs" / name).write_bytes(bytes(size))
    write(tmp_path / "out", range(5))
