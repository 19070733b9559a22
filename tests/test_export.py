import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_speckle.export import write_csv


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
