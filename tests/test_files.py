from pathlib import Path

import pytest

from nnzoo import NnzooError
from nnzoo.support.files import atomic, natural_order, visible_files


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "kept.txt"
    target.write_text("old")
    with pytest.raises(NnzooError, match=r"kept\.txt.*No space"), atomic(target) as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.txt", "old")]


def test_numbers_sort_by_value():
    paths = map(Path, ["frame10.png", "frame2.png", "frame1.png"])
    assert [path.stem for path in sorted(paths, key=natural_order)] == ["frame1", "frame2", "frame10"]


def test_a_link_that_loops_is_followed_once(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "x").touch()
    (tmp_path / "a" / ".hidden").touch()
    (tmp_path / "a" / "up").symlink_to(tmp_path)
    assert visible_files(tmp_path) == [tmp_path / "a" / "x"]
