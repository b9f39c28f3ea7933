"""What a table shows of its labels, its headers and its width."""

import datetime
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import rsgbm
from rsgbm.presentation import PLUS_MINUS, Report, headers_for, latex, tables


@pytest.mark.parametrize(
    ("labels", "shown"),
    [
        ([18250.25, 18250.21], ["18250.25", "18250.21"]),
        ([18250.25], ["18250.25"]),
        ([1234567.0, 1234568.0], ["1234567", "1234568"]),
        ([80.0, 0.1 + 0.2], ["80", "0.3"]),
        ([1 / 3, 2 / 3], ["0.333333", "0.666667"]),
        ([1 / 3, 1 / 3 + 1e-8], ["0.33333333", "0.33333334"]),
    ],
)
def test_different_labels_are_shown_apart_at_any_level(labels, shown):
    plain = pd.Index(labels, name="strike")
    nested = pd.MultiIndex.from_product([["call"], labels], names=["kind", "strike"])
    for index in (plain, nested):
        text = tables.to_text(pd.DataFrame({"price": 1.0}, index), 4)
        assert text["strike"].tolist() == shown
        assert all(f"{label} &" in latex.to_latex(text, "", "t") for label in shown)


@pytest.fixture
def show(tmp_path, monkeypatch):
    monkeypatch.delenv("RSGBM_OUTPUT")
    frame = pd.DataFrame({"price 1": [1.0], "price se 1": [0.1]}, pd.Index([100], name="strike"))

    def warned(**options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            record, report = warnings.showwarning, Report(tmp_path)
            warnings.showwarning = record
            report.table("t", frame, "Prices", **options)
        return [(each.category, str(each.message)) for each in caught]

    return warned


@pytest.mark.parametrize(
    "options",
    [
        {"headers": {"prise": "Price"}},
        {"decimals": {"prise": 2}},
        {"headers": headers_for("table_3") | {"prise": None}},
    ],
)
def test_a_misspelt_key_is_named_with_the_nearest_column(show, options):
    ((category, message),) = show(**options)
    assert category is rsgbm.ArgumentWarning
    assert re.search("'prise'.*'price'", message)


def test_keys_of_columns_groups_the_index_and_shipped_headers_are_quiet(show):
    assert show(headers={"price": "P", "price se": PLUS_MINUS, "strike": "K"}) == []
    assert show(headers=headers_for("table_3"), decimals={"price 1": 2}) == []


def test_a_wide_table_continues_below_and_loses_no_cell():
    frame = pd.DataFrame(np.arange(60).reshape(2, 30) + 1000.5).add_prefix("c").rename_axis("row")
    page = tables.to_html(tables.to_text(frame, 4))
    assert sorted(map(float, re.findall(r"\d+\.5000", page))) == list(frame.to_numpy().ravel())
    assert page.count("<table") == page.count(">row<") > 1


def test_a_value_and_its_error_cannot_break_over_two_lines():
    frame = pd.DataFrame({"x": [0.58], "x se": [0.02]})
    page = tables.to_html(tables.to_text(frame, 2, {"x se": PLUS_MINUS}))
    assert "0.58&nbsp;±&nbsp;0.02" in page


GRID = pd.DataFrame({"k": [90, 90, 100, 100], "T": [0.5, 1, 0.5, 1], "v": [1.0, 2, 3, 4]})


def rows_of(table):
    """The header and the cells as they are shown, and the rows of the CSV file."""
    frame = tables.checked_table("frame", table)
    text = tables.to_text(frame, 1)
    stored = pd.read_csv(io.StringIO(tables.to_csv(frame)), header=None, dtype=str).fillna("")
    assert tables.to_html(text).count("<tr>") > len(frame)
    assert latex.to_latex(text, "", "t").count(r"\\") > len(frame)
    return list(text.columns), text.to_numpy().tolist(), stored.to_numpy().tolist()


@pytest.mark.parametrize(
    ("table", "labels"),
    [
        (GRID.describe().iloc[:3], [["count"], ["mean"], ["std"]]),
        (GRID.mean(), [["k"], ["T"], ["v"]]),
        (GRID[GRID.v > 2], [["2"], ["3"]]),
        (GRID.iloc[1::-1], [["1"], ["0"]]),
        (GRID.quantile([0.0, 1.0]), [["0"], ["1"]]),
        (GRID.iloc[:1, :2].stack(), [["0", "k"], ["0", "T"]]),
        (pd.Series([1.0], pd.to_datetime(["2020-01-02"])), [["2020-01-02"]]),
        (pd.Series([1.0], pd.PeriodIndex(["2020-01"], freq="M")), [["2020-01"]]),
        (pd.DataFrame([[1.0]], ["a"], pd.to_datetime(["2020-01-02"])), [["a"]]),
        (pd.DataFrame([[1.0]], ["a"], pd.CategoricalIndex(["b"])), [["a"]]),
        (GRID.iloc[:1].set_index("k", drop=False), [["90"]]),
    ],
)
def test_the_labels_of_rows_are_shown_and_stored_with_or_without_a_name(table, labels):
    _, shown, stored = rows_of(table)
    n = len(labels[0])
    assert [row[:n] for row in shown] == [row[:n] for row in stored[1:]] == labels
    assert len(shown[0]) == n + pd.DataFrame(table).shape[1]


@pytest.mark.parametrize(
    "table", [GRID, GRID[GRID.v < 3], pd.concat([GRID[:1], GRID, GRID]), GRID[:0]]
)
def test_an_index_that_only_counts_the_rows_is_dropped(table):
    header, _, stored = rows_of(table)
    assert header == stored[0] == ["k", "T", "v"]


def test_a_series_is_a_table_of_one_column():
    assert rows_of(GRID.v[:1]) == (["v"], [["1.0"]], [["v"], ["1"]])
    assert rows_of(pd.Series([2.5]))[0] == ["value"]


def test_no_level_of_the_headers_is_lost():
    deep = pd.DataFrame([[1.0]], columns=pd.MultiIndex.from_tuples([("a", "b", "c")]))
    assert rows_of(deep)[0] == [("a, b", "c")]


def test_cells_that_are_not_numbers_are_shown_as_pandas_writes_them():
    cells = [datetime.date(2020, 1, 2), pd.Timedelta(days=2), pd.Interval(0, 1), [1, 2], None]
    shown = [row[0] for row in rows_of(pd.Series(cells))[1]]
    assert shown == ["2020-01-02", "2 days 00:00:00", "(0, 1]", "[1, 2]", ""]


@pytest.mark.parametrize("table", [np.eye(2), [[1, 2]], {"a": [1]}, None])
def test_what_is_not_a_table_is_refused_before_anything_is_written(tmp_path, monkeypatch, table):
    monkeypatch.delenv("RSGBM_OUTPUT")
    with warnings.catch_warnings(), pytest.raises(ValueError, match=r"pass pd\.DataFrame"):
        Report(tmp_path).table("t", table, "T")
    assert list(tmp_path.iterdir()) == []
