"""What a table shows of its labels, its headers and its width."""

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
