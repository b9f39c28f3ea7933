"""Notebook 10 on a user's file, with the faults that real files and quotes have."""

import re

import numpy as np
import pandas as pd
import pytest
from papermill import PapermillExecutionError
from scipy.stats import norm

import rsgbm
from tests.notebooks.by_hand import Reader


@pytest.mark.slow
def test_a_gap_and_bad_quotes_are_left_out_and_one_regime_is_black_scholes(run, tmp_path):
    closes = rsgbm.example_prices().loc["2016":"2019", "AAPL"]
    closes["2019-11-25":"2019-12-27"] = np.nan
    stacked = [pd.DataFrame({"Ticker": t, "Bid": closes, "Ask": 2 * closes}) for t in ("A", "B")]
    pd.concat(stacked).to_csv(tmp_path / "mine.csv")
    said = run(
        "10",
        file=str(tmp_path / "mine.csv"),
        column="('B', 'Bid')",
        spot=70,
        strikes="50,65,70,75,80",
        quotes="[1, None, [3.5, 3.7], [2, 1], [0, 0]]",
        n_regimes=1,
        n_bootstrap=20,
        n_hedged_paths=100,
    )
    assert "1 return(s) across a gap, from 2019-11-22 to 2019-12-30" in said
    assert "1 of 5 quotes are usable. Strikes left out: 50, 65, 75, 80." in said
    assert "The model behind these numbers is rejected" in said

    returns = np.log(closes).diff().dropna()
    sigma = returns.std(ddof=0) * 252**0.5
    d = (0.02 + sigma**2 / 2) * 0.25 / (sigma / 2)
    vega, paid = 70 * norm.pdf(d) / 2, 70 * np.exp(-0.02 / 4) * norm.cdf(d - sigma / 2)
    expected = {
        "delta": norm.cdf(d),
        "gamma": norm.pdf(d) / (70 * sigma / 2),
        "theta": -(2 * sigma * vega + 0.02 * paid) / 365,
        "vega": vega / 100,
        "rho": paid / 4 / 100,
    }
    greeks, intervals = (
        pd.read_csv(tmp_path / f"own_{name}.csv", index_col="strike").loc[70]
        for name in ("greeks", "intervals")
    )
    assert greeks.to_dict() == pytest.approx(expected, rel=1e-5)
    # The standard error of an estimated σ is σ/√(2n), to first order in 1/n.
    error = vega * sigma / np.sqrt(2 * len(returns))
    assert intervals["high"] - intervals["low"] == pytest.approx(2 * 1.96 * error, rel=1e-3)


@pytest.fixture
def chain(tmp_path):
    """Puts of 2019-12-31 at a volatility of 30%, among rows that must not be used."""
    spot = rsgbm.example_prices().loc["2019-12-31", "AAPL"]
    strikes = np.arange(50, 90, 2)
    put = rsgbm.Put(strikes, (pd.Timestamp("2025-12-19") - pd.Timestamp("2019-12-31")).days / 365)
    values = rsgbm.black_scholes(put, spot, 0.3, 0.02).value.ravel()
    rows = ["contractSymbol,strike,lastPrice,bid,ask", "AAPL251219P00050000,50,1,1,30"]
    for strike, value in zip(strikes, values, strict=True):
        rows.append(f"AAPL251219P{1000 * strike:08},{strike},1,{value - 0.01},{value + 0.01}")
        others = ("251219C", "200320P", "191220P")
        rows += [f"AAPL{other}{1000 * strike:08},{strike},1,5,5.001" for other in others]
    rows += ["AAPL251219P00090000,90,1,,", "AAPL251219P00092000,92,1,31,30", "AAPL,9?,1,2,3"]
    (tmp_path / "chain.csv").write_text("\n".join(rows))
    return {"quotes": str(tmp_path / "chain.csv"), "kind": "put", "end": "31.12.2019"}


@pytest.mark.slow
def test_kind_and_expiry_pick_the_rows_of_a_chain_and_give_the_maturity(run, chain, tmp_path):
    sizes = {"n_regimes": 1.0, "n_bootstrap": "2e1", "n_hedged_paths": 1e1}
    said = run("10", start="01.02.2019", expiry="2025-12-19", **chain, **sizes)
    assert pd.read_csv(tmp_path / "own_source.csv")["first"][0].startswith("2019-02-01")
    assert "unreadable strike, kind or date: line 85." in said
    assert "The puts expire in 5.97 years, from 2019-12-31 to 2025-12-19." in said
    assert "UnitsWarning: few options last 5.97 years" in said
    assert "20 of 22 quotes are usable. Strikes left out: 90, 92." in said
    assert "the volatilities are 30.0%. The fit is good" in said
    quotes = pd.read_csv(tmp_path / "own_quotes.csv")
    np.testing.assert_allclose(quotes["value"], quotes["bid"] + 0.01, atol=1e-6)
    assert len(pd.read_csv(tmp_path / "own_prices.csv")) == 5


SMALL = {"n_regimes": 1, "n_bootstrap": 20, "n_hedged_paths": 10}


@pytest.mark.slow
def test_a_rate_in_percent_reaches_the_answer_which_names_its_file(run, tmp_path):
    rsgbm.example_prices("KO").loc["2018":"2019"].to_csv(file := tmp_path / "mine.csv")
    said = run("10", file=str(file), rate=4, **SMALL)
    answer = said[said.index("These results are for mine.csv (KO)") :]
    assert "from 2018-01-02 to 2019-12-31" in answer
    assert "goes on" not in answer
    assert re.findall(r"\w+Warning", answer) == ["UnitsWarning"]


@pytest.mark.slow
def test_named_columns_and_the_quoted_close_give_the_quotes_own_volatility(tmp_path):
    closes = rsgbm.example_prices().loc["2018":"2020", "AAPL"]
    yahoo = pd.DataFrame({"Close": closes, "Adj Close": closes})
    yahoo.loc[:"2020-06-30", "Adj Close"] *= 0.96
    yahoo.to_csv(file := tmp_path / "mine.csv")
    strikes, spot = np.arange(66, 78, 2), closes["2019-12-31"]
    value = rsgbm.black_scholes(rsgbm.Put(strikes, 23 / 365), spot, 0.35, 0.02).value.ravel()
    chain = {"Effective Date": "2019-12-31", "Ends": "2020-01-23", "side": "put", "Level": strikes}
    chain |= {"Bid": value - 0.01, "Ask": value + 0.01, "Desk": "north"}
    pd.DataFrame(chain).to_csv(quotes := tmp_path / "chain.csv", index=False)
    named = "{'columns': {'strike': 'Level', 'expiry': 'Ends'}}"
    said = Reader(
        "10",
        tmp_path,
        file=str(file),
        quotes=str(quotes),
        quotes_options=named,
        kind="put",
        **SMALL,
    ).said
    assert "the expiry from 'Ends'" in said
    assert "not used: 'Desk'" in said
    assert "from 2018-01-02 to 2019-12-31. Your file goes on to 2020-12-31" in said
    assert "the volatilities are 35.0%. The fit is good" in said
    assert set(re.findall(r"\w+Warning", said)) == {"GapWarning"}  # the chain is a year old


@pytest.mark.slow
def test_an_expiry_that_is_past_is_refused_with_those_that_are_not(run, chain):
    with pytest.raises(PapermillExecutionError, match="after 2019-12-31: 2020-03-20, 2025-12-19"):
        run("10", expiry="2019-12-20", **chain)
