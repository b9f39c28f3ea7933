"""Contract symbols. AAPL221118C00150000 is a call on AAPL at 150 that expires on 2022-11-18."""

import re

import pandas as pd

from rsgbm.base.errors import ColumnWarning, warn
from rsgbm.data.advice import Advice
from rsgbm.data.words import some

SYMBOL = re.compile(r"^(?:O:)?(?P<root>\S+?) *(?P<expiry>\d{6})(?P<kind>[CP])(?P<strike>\d{8})$")
# Any other name of a contract, such as AMD 2/17/23 C50, has a ticker and then several numbers.
# So has an ISIN, such as US58155C1036. But only a contract has its kind beside its strike.
_KIND = r"\d\W*(?i:[cp]e?|call|put)\b|(?:\d{6}|[ _-])(?i:[cp]|call|put)\W*\d"
CONTRACT_NAME = re.compile(
    rf"^(?=.*(?:{_KIND}))(?=(?:\D*\d){{4}})\W*([A-Z]+(?:\.[A-Z])?)\D*\d+\D+\d.*"
)
SAME_INDEX = {"SPXW": "SPX", "RUTW": "RUT", "VIXW": "VIX", "NDXP": "NDX"}  # weekly contracts


def terms_of(symbols: pd.Series) -> pd.DataFrame:
    """The root, expiry, kind and strike of each symbol. Any other cell gives missing values."""
    terms = symbols.str.extract(SYMBOL).astype(object)
    expiry = pd.to_datetime("20" + terms["expiry"].fillna(""), format="%Y%m%d", errors="coerce")
    kind, strike = terms["kind"].map({"C": "call", "P": "put"}), terms["strike"].astype(float)
    return terms.assign(expiry=expiry.astype("M8[ns]"), kind=kind, strike=strike / 1000)


def with_symbols(table: pd.DataFrame, terms: pd.DataFrame, advice: Advice) -> pd.DataFrame:
    """`table`, with the columns and the cells that it lacks taken from the symbols' `terms`."""
    table = table.copy()
    # Older symbols name the Saturday after the last day of trading, which may be a Thursday.
    for fact, allowed in {"expiry": pd.Timedelta(days=2), "kind": None, "strike": 0.0051}.items():
        own = table[fact] = table.get(fact, terms[fact]).where(pd.notna, terms[fact])
        differs = abs(own - terms[fact]) > allowed if allowed else own != terms[fact]
        if lines := some(table.index[differs & terms[fact].notna()]):
            doubt = f"the {fact} is not that of the contract's symbol on line {lines}"
            warn(f"{doubt}. To believe the symbols, set {advice.column(fact, None)}", ColumnWarning)
    return table.assign(**{name: terms["root"] for name in ("stock", "root") if name not in table})
