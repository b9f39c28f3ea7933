"""Which column holds the prices. A plain name is believed, and behaviour decides for the others.

1. The user's labels keep one asset's rows, and narrow the columns.
2. Empty columns and previous closes are set aside.
3. The best name wins. With no known name, the close of a bar does, or else the only possible price.
   A lone column of prices is read whatever its name.
4. Unless its name is plain, columns that move as other assets would give a warning, or an error.
"""

import re
from contextlib import suppress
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
_ACCEPT = "If the column that was read is the right one, pass its name as column="

Picks = list[int]  # columns, by position


class Ticker(str):
    """A label that a file may lack, since a file of one asset seldom names it."""


def choose_column(table: Table, labels: list[str]) -> tuple[Table, int, list[str]]:
    """The table of one asset, the position of its prices, and any warnings about that choice."""
    if len(labels) == 1 and not _has_label(table, wanted := labels[0]):
        labels = [part.strip("()[]'\" ") for part in wanted.split(",")]  # a pair, typed as text
        if isinstance(wanted, Ticker) and not all(_has_label(table, part) for part in labels):
            with suppress(ValueError):  # if no column stands out, the missing label is reported
                table, close, messages = choose_column(table, [])
                return table, close, messages + _other_ticker(table, close, wanted)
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
        return table, columns[0], []
    return table, *_find_close(table, columns, labels)


def quoted_close(table: Table, adjusted: int, labels: list[str]) -> int:
    """The close that was quoted, of the asset whose `adjusted` close was chosen; or else that."""
    asset = words.other_words(table.names[adjusted])
    found = [
        j
        for j in table.numeric
        if table.roles[j] in (Role.CLOSE, Role.LAST) and words.other_words(table.names[j]) == asset
    ]
    for label in labels:  # tickers such as 600519 leave no words in a column's name
        found = [j for j in found if j in table.called(label)] or found
    found = [j for j in found if table.roles[j] == min(table.roles[k] for k in found)]
    return found[0] if len(found) == 1 else adjusted


def _has_label(table: Table, label: str) -> bool:
    return bool(table.called(label) or _rows_of(table, label))


def _other_ticker(table: Table, close: int, wanted: str) -> list[str]:
    """A warning if a column of tickers, or the header of the close, names another asset."""
    named = [text for j in table.symbols for text in table.column(j).values() if text][:1]
    headers = [found[1] for text in table.labels[close] if (found := words.TICKER.fullmatch(text))]
    named += [ticker for ticker in headers if words.role(ticker) > Role.LAST]
    parts = named + re.split(r"[ .:]", " ".join(named))  # AAPL.US and AAPL US Equity are AAPL
    if not named or any(same(wanted, part) for part in parts):
        return []
    return [f"the file names {named[0]!r} and not the ticker {wanted!r}. Set ticker to match it"]


def _offer(table: Table, columns: list[int], labels: list[str]) -> str:
    return f"pass column= with one of {listed((table.names[j] for j in columns), labels)}"


def _rows_of(table: Table, ticker: str) -> Rows:
    for j in table.symbols + table.texts:
        if rows := {n: row for n, row in table.body.items() if same(cell(row, j), ticker)}:
            return rows
    return {}


def _require_one_asset(table: Table, labels: list[str]) -> None:
    """Refuse several tickers, and several texts of another kind that have dates in common."""
    for j in table.symbols + table.texts:
        when, texts, is_ticker = table.dates_of(j), table.column(j), j in table.symbols
        rows = [(when[n], text) for n, text in texts.items() if text and re.search(r"\d", when[n])]
        assets = list(dict.fromkeys(text for _, text in rows))
        assets = [t for t in assets if is_ticker or words.CODE.fullmatch(t) or not is_number(t)]
        texts_per_date = len(set(rows)) / max(len(dict(rows)), 1)
        is_stacked = texts_per_date > 1.2 and len(assets) <= len(rows) / 2
        if len(assets) > 1 and (is_ticker or is_stacked):
            offer = f"pass column= with one of {listed(assets, labels)}"
            raise ValueError(f"column {table.names[j]!r} lists several assets; {offer}")


def _history(table: Table, columns: list[int]) -> pd.DataFrame:
    """A sample of `columns` in order of time, read with the decimal mark that suits most cells."""
    when = dict(islice(table.dates_of(min(columns, default=0)).items(), 10 * SAMPLE))
    rows = [table.body[line] for line in dates.chronological(when)[-SAMPLE:]]
    texts = {j: [cell(row, j) for row in rows] for j in columns[:MAX_COMPARED]}
    readings = ({j: [number(text, mark) for text in texts[j]] for j in texts} for mark in ".,")
    values = max(map(pd.DataFrame, readings), key=lambda values: values.count().sum())
    return values.where(values.abs() < 1e100)


def _find_close(table: Table, columns: Picks, labels: list[str]) -> tuple[int, list[str]]:
    names, roles = table.names, table.roles
    closes = [j for j in columns if roles[j] < Role.UNKNOWN]  # by their names
    plain = [j for j in columns if not words.other_words(names[j])]
    empty = [j for j in closes if all(map(is_missing, table.column(j).values()))]
    # A close that cannot be read must be reported, not passed over for another column.
    columns = [j for j in columns if j in table.numeric or roles[j] <= Role.CLOSE]
    columns = sorted((j for j in columns if j not in empty), key=lambda j: roles[j])
    if not columns:
        raise ValueError(f"no column holds prices: there are no numbers in {listed(names)}")
    values = _history(table, columns)
    follows = behaviour.previous_closes(values[[j for j in values if roles[j] <= Role.UNKNOWN]])

    def gives_way(j: int) -> bool:
        """Whether it is a previous close, with no better name than the column that it follows."""
        has_better_name = j in closes and (j in plain or follows.get(j) not in closes)
        return j in follows and not has_better_name

    found, rivals = _candidates(table, [j for j in columns if not gives_way(j)] or columns, values)
    if len(found) != 1 or (roles[found[0]] > Role.UNKNOWN and len(columns) > 1):
        cause = "several columns could be the" if found[1:] else "no column holds closing"
        raise ValueError(f"{cause} prices; {_offer(table, found or columns, labels)}")
    close = found[0]
    messages = [f"{names[j]!r} has no values. {_ACCEPT}" for j in empty if roles[j] < roles[close]]
    if roles[close] > Role.UNKNOWN and close in plain:
        messages.append(f"its name is not that of a close. {_ACCEPT}")
    if close in follows and roles[close] != Role.ADJUSTED:  # a plain "Close" may follow a "Target"
        is_plain_close = close in closes and close in plain
        rivals = [follows[close]] if follows[close] in closes or not is_plain_close else []
    if rivals:
        messages.append(f"the prices may be elsewhere; {_offer(table, [close, *rivals], labels)}")
    return close, messages


def _candidates(table: Table, columns: Picks, values: pd.DataFrame) -> tuple[Picks, Picks]:
    """The columns that may be the close, and others that move as another asset's prices would."""
    roles, best, bar = table.roles, table.roles[columns[0]], behaviour.find_bar(values)
    kind = {j: behaviour.kind(values[j]) if j in values else Kind.UNSURE for j in columns}
    if best > Role.UNKNOWN:  # a lone column of prices is read, whatever its name
        return (columns if len(columns) == 1 and kind[columns[0]] != Kind.OTHER else []), []
    if best == Role.UNKNOWN:  # beside such a name, "DIV" or "Total return" may be another asset
        found = bar[:1] or [j for j in columns if roles[j] < Role.NO_PRICE or kind[j] == Kind.PRICE]
        found = [j for j in found if kind.get(j) != Kind.OTHER] or found
    else:
        found = [j for j in columns if roles[j] == best]
        found = [j for j in found if words.plain(table.labels[j][0]) == "close"] or found
        if bar or len(found) != 1 or not words.other_words(table.names[found[0]], letters=4):
            return found, []
    others = [j for j in columns if roles[j] == Role.UNKNOWN and j not in found + bar]
    assets = [j for j in others if kind[j] == Kind.PRICE]
    if 2 * len(assets) >= len(columns):
        return found + assets, []
    moving = [j for j in others if kind[j] in (Kind.PRICE, Kind.WHOLE) and values[j].nunique() > 1]
    return found, moving
