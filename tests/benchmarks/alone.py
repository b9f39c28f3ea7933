"""Jobs that people wait for, and that are timed with no peer."""

from functools import partial

import numpy as np

import rsgbm
from tests.benchmarks.growth import CALL, TILTED, barriers, hedging_errors, market, puts
from tests.benchmarks.measure import duration, measure, row


def american_puts():
    return partial(rsgbm.price, market(), rsgbm.American(puts(20, 10)), 100)


def many_regimes():
    put = rsgbm.American(rsgbm.Put(100, 1.0))
    return partial(rsgbm.price, market(16), put, np.linspace(55, 100, 10))


def static_hedge():
    instruments = [rsgbm.Call(90, 1.0), rsgbm.Call(110, 1.0)]
    return partial(rsgbm.static_hedge, TILTED, CALL, instruments, 100)


def backtest():
    prices = rsgbm.example_prices().loc["2010-01-04":, "AAPL"]
    return lambda: rsgbm.backtest(prices, "2015-04-24", 0.01).outcomes.error


COLUMNS = "Job", "Time", "Peak MB"
ROWS = {
    "200 barrier puts: 20 strikes, 10 maturities, one level": (barriers, 20),
    "200 American puts: 20 strikes, 10 maturities": (american_puts,),
    "An American put with 16 regimes, at ten spots from 55 to 100": (many_regimes,),
    "`hedging_error` at 20 strikes": (hedging_errors, 20),
    "`static_hedge` of a call with two others": (static_hedge,),
    "`backtest` of Apple, with a fit for each month from 2015 to 2022": (backtest,),
}


def run(name):
    (job,) = measure(ROWS[name])
    row(name, duration(job.seconds), f"{job.megabytes:.0f}")
