"""Which column holds the prices. A plain name is believed, and behaviour decides for the others.

1. The user's labels keep one asset's rows, and narrow the columns.
2. Empty columns and previous closes are set aside.
3. The best name wins. With no known name, the close of a bar does, or else the only possible price.
4. Unless its name is plain, columns that move as other assets would raise a doubt, or an error.
"""

import re
from dataclasses import replace
from itertools import islice

import pandas as pd

from rsgbm.data import behaviour, dates, words
from rsgbm.data.behaviour import Kind
from rsgbm.data.cells import SAMPLE, Rows
from rsgbm.data.numbers import is_number, number
from rsgbm.data.table import Table, cell, is_missing, listed, same
from rsgbm.data.words import Role

MAX_COMPARED = 20  # the columns whose behaviour is looked at

Picks = list[int]  # columns, by position


def choose_column(table: Table, labels: list[str]) -> tuple[Table, int, str]:
    """The table of one asset, the position of its prices, and any reason to doubt that choice."""
    if len(labels) == 1 and not (table.called(labels[0]) or _rows_of(table, labels[0])):
        labels = [part.strip("()[]'\" ") for part in labels[0].split(",")]  # a pair, typed as text
    tickers = [label for label in labels if not table.called(label) and _rows_of(table, label)]
    for ticker in tickers:
        table = replace(table, body=_rows_of(table, ticker))
    _require_one_asset(table, tickers + [label for label in labels if table.called(label)])
    if not any(table.labels[j][0] for j in table.numeric):  # there is no header
        bar = behaviour.find_bar(_history(table, table.numeric), usual_order=True)
        table = table.renamed(dict(zip(bar, ("Close", "Open", "High", "Low"), strict=False)))
    columns = [j for j in range(len(table.names)) if j not in table.date_columns]
    for label in (label for label in labels if label not in tickers):
        offer = _offer(table, [j for j in columns if j in table.numeric], tickers)
        if not (columns := [j for j in columns if j in table.called(label)]):
            raise ValueError(f"no column or ticker is called {label!r:.80}; {offer}")
    if labels and len(columns) == 1:
        return table, columns[0], ""
    return table, *_find_close(table, columns, labels)


def _offer(table: Table, columns: list[int], labels: list[str]) -> str:
    return f"pass column= with one of {listed((table.names[j] for j in columns), labels)}"


def _rows_of(table: Table, ticker: str) -> Rows:
    for j in table.symbols + table.texts:
        if rows := {n: row for n, row in table.body.items() if same(cell(row, j), ticker)}:
            return rows
    return {}


def _require_one_asset(table: Table, labels: list[str]) -> None:
    """Refuse several tickers, and several texts of another kind that share their dates."""
    for j in table.symbols + table.texts:
        when, texts, is_ticker = table.dates_of(j), table.column(j), j in table.symbols
        rows = [(when[n], text) for n, text in texts.items() if text and re.search(r"\d", when[n])]
        assets = list(dict.fromkeys(text for _, text in rows))
        assets = [t for t in assets if is_ticker or words.CODE.fullmatch(t) or not is_number(t)]
        shared = len(set(rows)) > 1.2 * len(dict(rows)) and len(assets) <= len(rows) / 2
        if len(assets) > 1 and (is_ticker or shared):
            raise ValueError(
                f"column {table.names[j]!r} lists several assets; pass column= with one of "
                f"{listed(assets, labels)}"
            )


def _history(table: Table, columns: list[int]) -> pd.DataFrame:
    """A sample of `columns` in order of time, read with the decimal mark that suits most cells."""
    when = dict(islice(table.dates_of(min(columns, default=0)).items(), 10 * SAMPLE))
    rows = [table.body[line] for line in dates.chronological(when)[-SAMPLE:]]
    texts = {j: [cell(row, j) for row in rows] for j in columns[:MAX_COMPARED]}
    readings = ({j: [number(text, mark) for text in texts[j]] for j in texts} for mark in ".,")
    values = max(map(pd.DataFrame, readings), key=lambda values: values.count().sum())
    return values.where(values.abs() < 1e100)


def _find_close(table: Table, columns: list[int], labels: list[str]) -> tuple[int, str]:
    names, roles = table.names, table.roles
    priced = [j for j in columns if roles[j] < Role.UNKNOWN]
    empty = [j for j in priced if all(map(is_missing, table.column(j).values()))]
    # A close that cannot be read must be reported, not passed over for another column.
    columns = [j for j in columns if j in table.numeric or roles[j] <= Role.CLOSE]
    columns = sorted((j for j in columns if j not in empty), key=lambda j: roles[j])
    if not columns:
        raise ValueError(f"no column holds prices: there are no numbers in {listed(names)}")
    values = _history(table, columns)
    follows = behaviour.previous_closes(values[[j for j in values if roles[j] <= Role.UNKNOWN]])
    # A previous close gives way to the column that it follows, unless its name is the better one.
    plain = [j for j in priced if not words.other_words(names[j])]
    stale = [j for j, k in follows.items() if j not in plain and (k in priced or j not in priced)]
    fresh = [j for j in columns if j not in stale]
    found, rivals = _candidates(table, fresh or columns, values)
    if len(found) != 1 or roles[close := found[0]] > Role.UNKNOWN:
        cause = "several columns could be the" if found[1:] else "no column holds closing"
        raise ValueError(f"{cause} prices; {_offer(table, found or columns, labels)}")
    doubts = [f"{names[j]!r} has no values" for j in empty if roles[j] < roles[close]]
    if close in follows and roles[close] != Role.ADJUSTED:  # a plain "Close" may follow a "Target"
        rivals = [follows[close]] if follows[close] in priced or close not in plain else []
    if rivals:
        doubts.append(f"the prices may be elsewhere; {_offer(table, [close, *rivals], labels)}")
    return close, " and ".join(doubts)


def _candidates(table: Table, columns: Picks, values: pd.DataFrame) -> tuple[Picks, Picks]:
    """The columns that may be the close, and others that move as another asset's prices would."""
    roles, best, bar = table.roles, table.roles[columns[0]], behaviour.find_bar(values)
    kind = {j: behaviour.kind(values[j]) if j in values else Kind.UNSURE for j in columns}
    if best == Role.UNKNOWN:  # beside such a name, "DIV" or "Total return" may be another asset
        found = bar[:1] or [j for j in columns if roles[j] < Role.NO_PRICE or kind[j] == Kind.PRICE]
        found = [j for j in found if kind.get(j) != Kind.OTHER] or found
    else:
        found = [j for j in columns if roles[j] == best < Role.UNKNOWN]
        if bar or len(found) != 1 or not words.other_words(table.names[found[0]], letters=4):
            return found, []
    others = [j for j in columns if roles[j] == Role.UNKNOWN and j not in found + bar]
    assets = [j for j in others if kind[j] == Kind.PRICE]
    if 2 * len(assets) >= len(columns):
        return found + assets, []
    moving = [j for j in others if kind[j] in (Kind.PRICE, Kind.WHOLE) and values[j].nunique() > 1]
    return found, moving
