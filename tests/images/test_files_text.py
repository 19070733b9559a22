import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from napari_speckle.images import text
from napari_speckle.images.files import read_image

NAN = np.nan


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "grid.txt"

    def read(content, encoding="utf-8", **options):
        path.write_bytes(content.encode(encoding))
        return read_image(path, **options)

    return read


@settings(max_examples=200)
@given(
    seed=st.integers(0, 99),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    comma=st.booleans(),
    quoted=st.booleans(),
    gaps=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Körnung 5 µm", "Run 12, 2024; a", "# 1 2 3", "BM-7", "2024-01-31"]),
    ending=st.sampled_from(["", "\n", "\n\n", "\nEnd of data"]),
)
def test_any_dialect_gives_the_clean_grid(
    read, seed, separator, comma, quoted, gaps, encoding, newline, title, ending
):
    grid = np.random.default_rng(seed).normal(0, 900, (4, 6)).round(2)
    if gaps:
        grid[[0, 1, 3], [0, 3, 5]] = NAN
    blank = "NaN" if separator.isspace() and separator != "\t" else ""

    def cell(value):
        spelled = blank if np.isnan(value) else str(value).replace(".", "," if comma else ".")
        return f'"{spelled}"' if quoted or (comma and "," in separator) else spelled

    lines = [title] + [separator.join(map(cell, row)) for row in grid]
    assert_array_equal(read(newline.join(lines) + ending, encoding).data, grid)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("sep=;\nTitle;;\n;;\n1,5;2;\n;;\n3;−4e1;\n", [[1.5, 2], [3, -40]]),
        ("X1,X2\n-,-\n1,2\nNA,4", [[1, 2], [NAN, 4]]),
        ("NaN,NaN\n#N/A,2\n3,4", [[NAN, NAN], [NAN, 2], [3, 4]]),
        ("\tX0\tX1\nY0\t7\t8\nY1\t9\t6", [[7, 8], [9, 6]]),
        ("12.345\t100.000\n7.125\t9.500", [[12.345, 100], [7.125, 9.5]]),
        ("0,125\t1,500\n7,125\t9,500", [[0.125, 1.5], [7.125, 9.5]]),
        ("1.234,5;2\n3;4.000", [[1234.5, 2], [3, 4000]]),
        ('"1,234.5",2\n3,"4,000"', [[1234.5, 2], [3, 4000]]),
        ("1\xa0234,5;2\n3;4'000", [[1234.5, 2], [3, 4000]]),
        ("1 200 300\n4 500 600", [[1, 200, 300], [4, 500, 600]]),
        ("1,5 2,5\n3,5 4,5", [[1.5, 2.5], [3.5, 4.5]]),
    ],
)
def test_particular_habits(read, content, expected):
    assert_array_equal(read(content).data, expected)


def test_numbered_rows_and_columns_are_dropped_with_a_note(read):
    grid = np.random.default_rng(0).integers(0, 255, (5, 6))
    rows = [",0,1,2,3,4,5"] + [",".join(map(str, [k, *row])) for k, row in enumerate(grid)]
    file = read("\n".join(rows))
    assert_array_equal(file.data, grid)
    assert len(file.notes) == 2
    assert read("\n".join(["0,1,2,3,4,5"] * 5)).data.shape == (5, 6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2,3\n4,5,6\n7,8", "Line 3 has 2 value.*line 1 has 3"),
        ("1,2x,3\n4,5,6\n7,8,9", "line 1, value 2, '2x' is not a number"),
        ("1,2,3\n4,5,6\n7,8,1_0", "line 3, value 3"),
        ("#DIV/0!,2,3\n4,5,6\n7,8,9", "line 1, value 1, '#DIV/0!'"),
        ("1,5;2.5\n3;4", "'2.5' is not a number if the decimal mark is ','"),
        ("3,05,4,15\n2,50,3,25", "both its separators and its decimal marks"),
        ("Just some words\nand more", "no grid"),
        ("\n\n", "no grid"),
    ],
)
def test_refusals_name_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_an_ambiguous_mark_is_settled_by_an_option(read):
    content = "987\t1,234\n5\t6"
    with pytest.raises(ValueError, match=r"line 1, 1,234 could be 1\.234 or 1234.*--decimal"):
        read(content)
    assert read(content, decimal="comma").data[0, 1] == 1.234
    assert read(content, decimal="point").data[0, 1] == 1234


def test_the_size_limit(read, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_FILE", 5)
    with pytest.raises(ValueError, match="limit for text"):
        read("1,2\n3,4")
