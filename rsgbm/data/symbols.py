"""Contract symbols. AAPL221118C00150000 is a call on AAPL at 150 that expires on 2022-11-18."""

import re

import pandas as pd

SYMBOL = re.compile(r"^(?:O:)?(?P<root>\S+?) *(?P<expiry>\d{6})(?P<kind>[CP])(?P<strike>\d{8})$")
# Any other name of a contract, such as AMD 2/17/23 C50, has a ticker and then several numbers.
CONTRACT_NAME = re.compile(r"^(?=(?:\D*\d){4})\W*([A-Z]+(?:\.[A-Z])?)\D*\d+\D+\d.*")
SAME_INDEX = {"SPXW": "SPX", "RUTW": "RUT", "VIXW": "VIX", "NDXP": "NDX"}  # weekly contracts


def terms_of(symbols: pd.Series) -> pd.DataFrame:
    """The root, expiry, kind and strike of each symbol. Any other cell gives missing values."""
    terms = symbols.str.extract(SYMBOL).astype(object)
    expiry = pd.to_datetime("20" + terms["expiry"].fillna(""), format="%Y%m%d", errors="coerce")
    kind, strike = terms["kind"].map({"C": "call", "P": "put"}), terms["strike"].astype(float)
    return terms.assign(expiry=expiry.astype("M8[ns]"), kind=kind, strike=strike / 1000)


def with_symbols(table: pd.DataFrame, terms: pd.DataFrame) -> pd.DataFrame:
    """`table`, with the columns and the cells that it lacks taken from the symbols' `terms`."""
    table = table.copy()
    for fact in ("expiry", "kind", "strike"):
        table[fact] = table.get(fact, terms[fact]).where(pd.notna, terms[fact])
    return table.assign(**{name: terms["root"] for name in ("stock", "root") if name not in table})
