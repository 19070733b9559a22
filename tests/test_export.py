import csv
import os
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_speckle.export import replacing, write_csv

posix = pytest.mark.skipif(os.name != "posix", reason="needs modes, groups and /dev")


def written(path, rows, delimiter=","):
    write_csv(path, rows)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


def test_columns_are_the_union_in_the_order_first_seen(tmp_path):
    rows = [{"b": 1, "a": 'ρ, "x"\ny'}, {"c": np.float32(-0.5), "b": np.nan, "a": None}]
    assert written(tmp_path / "t.csv", iter(rows)) == [
        ["b", "a", "c"],
        ["1", 'ρ, "x"\ny', ""],
        ["", "", "-0.5"],
    ]
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5))
def test_numbers_keep_every_digit(tmp_path_factory, values):
    cells = written(
        tmp_path_factory.mktemp("csv") / "t.csv", [{"x": np.float64(v)} for v in values]
    )
    assert [float(cell) for (cell,) in cells[1:]] == values


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "＝1"])
def test_formulas_become_text(tmp_path, text):
    assert written(tmp_path / "t.csv", [{text: text}]) == [[f"'{text}"]] * 2


def test_no_formula_appears_where_the_separator_is_a_semicolon(tmp_path):
    assert written(tmp_path / "t.csv", [{"file": "a;=1+1;b"}], ";")[1] == ["a", "'=1+1", "b"]


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    def rows():
        yield {"x": 1}
        raise RuntimeError

    (path := tmp_path / "t.csv").write_text("old")
    with pytest.raises(RuntimeError):
        write_csv(path, rows())
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_missing_folder_is_reported_under_the_name_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"Cannot write.*t\.csv"):
        write_csv(tmp_path / "absent" / "t.csv", [{"x": 1}])


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o444])
def test_a_file_keeps_its_mode_and_its_draft_is_private(tmp_path, mode):
    (path := tmp_path / "t.csv").write_text("old")
    path.chmod(mode)
    os.utime(path, (0, 0))
    with replacing(path) as draft:
        draft.write_text("new")
        assert draft.stat().st_mode & 0o077 == 0
    assert path.read_text() == "new" and path.stat().st_mode & 0o777 == mode
    assert path.stat().st_mtime > 0


@posix
def test_a_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    write_csv(tmp_path / "t.csv", [{"x": 1}])
    assert (tmp_path / "t.csv").stat().st_mode == (tmp_path / "usual").stat().st_mode


@pytest.fixture
def groups_file(tmp_path):
    """A file of a group other than the one that new files get."""
    (path := tmp_path / "t.csv").touch()
    others = {4321} if os.getuid() == 0 else set(os.getgroups()) - {path.stat().st_gid}
    if not others:
        pytest.skip("needs a second group")
    os.chown(path, 1234 if os.getuid() == 0 else -1, min(others))
    path.chmod(0o664)
    return path


@posix
def test_a_file_keeps_its_owner_and_group_behind_a_link(groups_file):
    (link := groups_file.with_name("link.csv")).symlink_to(groups_file)
    before = groups_file.stat()
    write_csv(link, [{"x": 1}])
    after = groups_file.stat()
    assert link.is_symlink() and after.st_size > 0
    assert (after.st_uid, after.st_gid) == (before.st_uid, before.st_gid)


@posix
def test_a_groups_rights_do_not_pass_to_another(groups_file, monkeypatch):
    monkeypatch.setattr(os, "chown", Mock(side_effect=PermissionError))
    write_csv(groups_file, [{"x": 1}])
    assert groups_file.stat().st_mode & 0o777 == 0o644


@posix
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
def test_standard_output_is_written_in_order_and_never_replaced(tmp_path, name):
    code = "from napari_speckle.export import write_csv\n"
    code += f"print('before'); write_csv({name!r}, [{{'x': 1}}]); print('after')"
    command, expected = [sys.executable, "-c", code], b"before\n\xef\xbb\xbfx\r\n1\r\nafter\n"
    assert subprocess.check_output(command) == expected
    with (path := tmp_path / "log").open("wb", buffering=0) as log:
        log.write(b"earlier\n")
        subprocess.check_call(command, stdout=log)
    assert path.read_bytes() == b"earlier\n" + expected


@posix
def test_a_writer_may_seek_on_its_way_to_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        with replacing(path) as draft, draft.open("wb") as file:
            file.write(b"?bc")
            file.seek(0)
            file.write(b"a")
        assert pipe.read() == b"abc" and path.is_fifo()


@posix
def test_a_circle_of_links_is_an_error(tmp_path):
    (path := tmp_path / "t.csv").symlink_to("t.csv")
    with pytest.raises(OSError, match="Cannot write"):
        write_csv(path, [{"x": 1}])
