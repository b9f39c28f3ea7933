"""Which rows of a log are hedged. No guess leaves one out, and each mend is followed."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import rsgbm
from rsgbm import ColumnWarning, GapWarning, UnitsWarning
from tests.backtesting.test_backtest import PRICES, SALES
from tests.data.test_mends import offered

ALL = list(100 * SALES["premium"] / PRICES[pd.to_datetime(SALES["sold"])].to_numpy())
OUTER = [ALL[0], ALL[2]]


def sold(sales, prices=PRICES, **options):
    result = rsgbm.backtest(prices, "2011", 0.01, n_regimes=1, sales=sales, **options)
    return pytest.approx(result.options["premium"].tolist())


def after_each_mend(message, sales, read):
    """The log as the message says to give it: in notebook 7, and as a DataFrame."""
    yield read(sales.to_csv(index=False), **offered(message, "sales_options")[0])
    yield eval(re.search(r"sales\.\w+\(.*\)$", str(message))[0])


@pytest.mark.parametrize(
    "extra",
    [
        {"Side": ["Sell", "Buy", "Sell"]},
        {"B/S": ["S", "B", "S"]},
        {"x": ["SLD", "BOT", "SLD"]},
        {"Trans Code": ["STO", "BTC", "STO"]},
        {"Deal": ["Sell to Open", "Buy to Open", "SELL_TO_OPEN"]},
        {"Action": ["SELL_TO_OPEN", "Sell to Close", "STO"]},
        {"Action": ["You sold", "Expired", "YOU SOLD CALL BEST BUY"]},
        {"Position": ["Short", "Long", "Short"]},
        {"Qty": [-2, 2, -1]},
        {"Contracts": ["(2)", "2", "(1)"]},
        {"Rating": ["Buy", "Sell", "Hold"], "Side": ["Sell", "Buy", "Sell"]},
        {"side": ["C", "P", "C"], "Quantity": [-1, 1, -2]},
        {"Side": "SELL", "Qty": -1, "Pos Effect": ["TO OPEN", "TO CLOSE", "TO OPEN"]},
        {"Buy/Sell": "SELL", "Open/CloseIndicator": ["O", "C", "O"]},
        {"Qty": -1, "Effect": ["to open", "to close", "to open"]},
        {"Effect": ["To Open", "To Close", "To Open"]},
        {"side": "sell", "Code": ["STO", "STC", "STO"]},
    ],
    ids=str,
)
def test_purchases_and_closing_sales_are_left_out_unless_the_user_objects(read, extra):
    log = SALES.assign(**extra)
    for sales in (read(log.to_csv(index=False)), log):
        with pytest.warns(GapWarning, match="were left out") as caught:
            assert sold(sales) == OUTER
    for mended in after_each_mend(caught[0].message, log, read):
        assert sold(mended) == ALL


@pytest.mark.parametrize(
    "extra",
    [
        {"rating": ["Sell", "Buy", "Strong Sell"]},
        {"upside": [-0.12, 0.3, -0.05]},
        {"Anzahl": [-2, 2, -1]},
        {"Lot size": [-0.5, 1.5, -0.1]},
        {"Term": ["Short", "Long", "Short"]},
        {"Transaction Type": ["Sold", "Bought", "Sold"]},
        {"Details": ["Sell Best Buy call", "Buy Best Buy call", "Sell Best Buy put"]},
    ],
    ids=str,
)
def test_any_other_column_drops_no_row_until_it_is_named(read, extra):
    log = SALES.assign(**extra)
    for sales in (read(log.to_csv(index=False)), log):
        with pytest.warns(ColumnWarning, match="may mark purchases") as caught:
            assert sold(sales) == ALL
    for mended in after_each_mend(caught[0].message, log, read):
        with pytest.warns(GapWarning):
            assert sold(mended) == OUTER


@pytest.mark.parametrize(
    ("extra", "mend", "mended"),
    [
        (
            {"Side": ["Verkauf", "Kauf", "Verkauf"]},
            "write buy or sell",
            {"side": ["sell", "buy", "sell"]},
        ),
        ({"Code": ["O", "C", "O"]}, "header to Open/Close", {"Open/Close": ["O", "C", "O"]}),
    ],
)
def test_unknown_words_drop_no_row_until_they_are_rewritten(extra, mend, mended):
    with pytest.warns(ColumnWarning, match=mend):
        assert sold(SALES.assign(**extra)) == ALL
    with pytest.warns(GapWarning):
        assert sold(SALES.assign(**mended)) == OUTER


def test_a_log_of_purchases_alone_is_hedged_with_a_warning(read):
    log = SALES.assign(Side="Buy")
    with pytest.warns(ColumnWarning, match="no row as a sale") as caught:
        assert sold(log) == ALL
    for mended in after_each_mend(caught[0].message, log, read):
        assert sold(mended) == ALL


@pytest.mark.parametrize(
    "extra",
    [
        {"Qty": [1, 2, 1], "Profit": [-1.5, 2.25, 0.1], "Currency": "BTC", "side": ["C", "P", "C"]},
        {"Company": "Best Buy Co Inc", "Exchange": ["STO", "NYSE", "STO"], "Class": "B"},
        {"Rating": ["Buy", "Sell", "Buy"], "Side": "Sell"},
        {"Position Delta": [-0.5, 0.4, -0.3], "Position P&L": [-150.5, 40.25, 30]},
        {"Entry": "Sell to Open", "Exit": ["Buy to Close", "Expired", "Buy to Close"]},
        {"Status": ["Open", "Closed", "Closed"], "Note": ["", "want to close early", None]},
    ],
    ids=str,
)
def test_other_columns_lose_no_sale_and_give_no_warning(extra):
    assert sold(SALES.assign(**extra)) == ALL


@pytest.mark.parametrize("invalid", ["raise", "drop"])
@pytest.mark.parametrize(
    "extra", [{"Action": ["Sell", "Buy", "Sell"]}, {"x": ["STO", "BTO", "STO"]}]
)
def test_the_sides_hold_among_any_number_of_other_rows(read, extra, invalid):
    others = pd.DataFrame({"sold": "2015-05-01", next(iter(extra)): ["Dividend", "Interest"] * 20})
    log = pd.concat([SALES.assign(**extra), others])
    for sales in (log, read(log.to_csv(index=False))):
        with pytest.warns(GapWarning):
            assert sold(sales, invalid=invalid) == OUTER


@pytest.mark.parametrize(("side", "expected"), [(None, ALL), ("Anzahl", [ALL[1]])])
def test_the_users_choice_of_sides_survives_a_merge(read, side, expected):
    log = SALES.assign(Action=["Sell", "Buy", "Sell"], Anzahl=[1, -1, 1])
    table = read(log.to_csv(index=False), columns={"side": side})
    merged = table.merge(pd.DataFrame({"kind": ["call", "put"], "desk": "x"}), how="left")
    merged.attrs = {}
    with warnings.catch_warnings(action="ignore", category=GapWarning):
        assert sold(merged) == expected


def test_weekly_and_monthly_roots_are_of_one_index(read):
    roots, closes = ["SPX", "SPXW", "SPX"], PRICES.rename("SPX")
    days = pd.to_datetime(SALES["expiry"]).dt.strftime("%y%m%d")
    strikes = np.round(1000 * SALES["strike"]).astype(int).astype(str).str.zfill(8)
    symbols = roots + days + SALES["kind"].str.strip().str[0].str.upper() + strikes
    from_symbols = read(SALES[["sold", "premium"]].assign(Symbol=symbols).to_csv(index=False))
    for sales in (SALES.assign(stock=roots), from_symbols):
        for prices in (closes, closes.rename("Close"), closes.to_frame().assign(NDX=2 * closes)):
            assert sold(sales, prices) == ALL


def test_a_missing_column_is_named_as_the_error_says(read):
    text = SALES.rename(columns={"premium": "Erlös"}).to_csv(index=False)
    with pytest.raises(ValueError, match="The plain form") as error:
        sold(read(text))
    assert sold(read(text, **offered(error.value, "sales_options", header="Erlös")[0])) == ALL


def test_a_premium_in_coins_is_implausible():
    spot = PRICES["2015-04-24"]
    sale = SALES.iloc[:1].assign(sold="2015-04-24", kind="call", strike=1.01 * spot, premium=0.02)
    with pytest.warns(UnitsWarning, match="coins"):
        sold(sale)


def test_a_split_is_named_as_a_cause_of_far_strikes():
    with pytest.warns(UnitsWarning, match="far from the spot.* after a split"):
        sold(SALES.query("kind == 'call'"), PRICES / 7)
