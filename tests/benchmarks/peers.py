"""Each job beside a peer. No ratio is printed until both have reached the same answer."""

import warnings

import numpy as np
from numpy.testing import assert_allclose

import rsgbm
from rsgbm.estimation import goodness
from tests.benchmarks.measure import duration, header, measure, row

GENERATOR = [[-0.5, 0.5], [0.5, -0.5]]
STRIKES = np.linspace(50, 150, 101)
CALL = rsgbm.Call(100, 1.0)
RATE = 0.05
N_REFITS = 20  # of the 1,000, for statsmodels


def market(volatility=(0.4, 0.2)):
    """regimelib has one rate and no tilt. Equal Sharpe ratios match that, with no short cut."""
    return rsgbm.Model(GENERATOR, RATE + 0.3 * np.array(volatility), volatility, RATE)


def first_example():
    return rsgbm.Model(GENERATOR, [0.04, 0.08], [0.4, 0.2], [0.02, 0.04])


def regimelib_process(volatility=(0.4, 0.2)):
    import regimelib

    chain = regimelib.RegimeChain(GENERATOR)
    return regimelib.SwitchingBlackScholesProcess(chain, 100, RATE, 0, volatility)


def our_strikes():
    return lambda: rsgbm.price(market(), rsgbm.Call(STRIKES, 1.0), 100).value[:, 0]


def regimelib_strikes():
    import regimelib

    def job():
        engine = regimelib.NumericalSwitchingEngine(regimelib_process())
        options = [regimelib.VanillaOption(("call", k), maturity=1.0) for k in STRIKES]
        for option in options:
            option.setPricingEngine(engine)
        return [option.NPV() for option in options]

    return job


def pyfeng_strikes():
    import pyfeng

    return lambda: pyfeng.HestonFft(0.04, vov=0.5, rho=-0.5, mr=1.5, intr=RATE).price(
        STRIKES, 100, 1.0
    )


def our_paths(model, method):
    return lambda: rsgbm.monte_carlo(model(), CALL, 100, 10**6, seed=1, method=method)


def quantlib_paths(antithetic):
    import QuantLib as ql

    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.4, days)),
    )
    settings = {"timeSteps": 1, "requiredSamples": 10**6 // (1 + antithetic), "seed": 1}

    def job():
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
        engine = ql.MCEuropeanEngine(process, "pr", antitheticVariate=antithetic, **settings)
        option.setPricingEngine(engine)
        return option.NPV(), option.errorEstimate()

    return job


def random_numbers_alone():
    """For a million pairs: a normal each, and an owner, a time and a mark for each candidate."""
    rng, size = np.random.default_rng(1), 10**6 // 64
    candidates = int(size * rsgbm.rate_bound(first_example(), 1.0))

    def job():
        for _ in range(64):
            rng.standard_normal(size)
            rng.integers(size, size=candidates)
            rng.random(2 * candidates)

    return job


def regimelib_paths():
    import regimelib

    def job():
        engine = regimelib.MonteCarloSwitchingEngine(regimelib_process(), paths=50_000, seed=1)
        value = engine.calculate(regimelib.VanillaOption(("call", 100), maturity=1.0))
        return value, engine.standardError

    return job


def apple_returns():
    return rsgbm.log_returns(rsgbm.example_prices().loc["2010-01-04":"2015-04-24", "AAPL"])


def bootstrap_sample():
    returns = apple_returns()
    fitted, unit = rsgbm.fit(returns), returns.std()
    truth = (fitted.mean - returns.mean()) / unit, fitted.std / unit, fitted.transition
    return goodness.simulate(*truth, len(returns), np.random.default_rng(1), N_REFITS), truth


def our_bootstrap():
    returns = apple_returns()
    rsgbm.fit(returns)  # loads statsmodels, as the peer has before its clock starts
    return lambda: rsgbm.goodness_of_fit(returns, 2, 1000, seed=1).p_value


def statsmodels_refits():
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    series, (mean, std, transition) = bootstrap_sample()
    start = np.r_[transition[:, 0], mean, std**2]
    warnings.simplefilter("ignore")
    models = [MarkovRegression(x, 2, switching_variance=True) for x in series]
    return lambda: [model.fit(start, cov_type="none").llf for model in models]


def our_american():
    put = rsgbm.American(rsgbm.Put(100, 1.0))
    return lambda: rsgbm.price(market((0.25, 0.35)), put, 100).value[0]


def regimelib_american(n, steps, width=None):
    import regimelib

    def job():
        option = regimelib.VanillaOption(("put", 100), "american", maturity=1.0)
        process = regimelib_process((0.25, 0.35))
        option.setPricingEngine(regimelib.SwitchingFDEngine(process, 0, n, steps, width))
        return option.NPV()

    return job


def report(job, name, ours, peer, target, ours_seconds=None, peer_seconds=None):
    mine, theirs = ours_seconds or ours.seconds, peer_seconds or peer.seconds
    times = duration(mine), duration(theirs), f"{theirs / mine:,.1f}", f"{target:,}"
    row(job, name, *times, f"{ours.megabytes:.0f} / {peer.megabytes:.0f}")


def assert_near(estimate, standard_error, exact):
    assert np.all(np.abs(estimate - exact) < 4.5 * standard_error)


def main():
    header("Job", "Peer", "Ours", "Theirs", "Times as fast", "Target", "Peak MB, ours / theirs")
    ours, peer, heston = measure((our_strikes,), (regimelib_strikes,), (pyfeng_strikes,))
    assert_allclose(ours.answer, peer.answer, rtol=0, atol=1e-6)
    report("101 strikes", "regimelib, numerical", ours, peer, 1000)
    report("101 strikes", "PyFENG, Heston FFT (another model)", ours, heston, 1)

    # QuantLib has no regimes, so each side is checked against its own model's exact price.
    plain, floor, *quantlib = measure(
        (our_paths, first_example, "antithetic"),
        (random_numbers_alone,),
        (quantlib_paths, False),
        (quantlib_paths, True),
    )
    exact = rsgbm.price(first_example(), CALL, 100).value
    assert_near(plain.answer.value, plain.answer.value_se, exact)
    peer = min(quantlib, key=lambda m: m.seconds)
    assert_near(*peer.answer, rsgbm.black_scholes(CALL, 100, 0.4, RATE).value)
    report("A million paths", "QuantLib, one step", plain, peer, 4, plain.seconds / 2)

    ours, peer = measure((our_paths, market, "conditional"), (regimelib_paths,))
    error = ours.answer.value_se[0]
    assert_near(peer.answer[0], np.hypot(peer.answer[1], error), ours.answer.value[0])
    needed = peer.seconds * (peer.answer[1] / error) ** 2
    report(
        f"A standard error of {error:.1e}",
        "regimelib, Monte Carlo (scaled)",
        ours,
        peer,
        100,
        None,
        needed,
    )

    ours, peer = measure((our_bootstrap,), (statsmodels_refits,))
    series, truth = bootstrap_sample()
    assert_allclose(goodness.refit(series, *truth).log_likelihood, peer.answer, rtol=0, atol=1e-3)
    needed = peer.seconds * 1000 / N_REFITS
    report("1,000 refits", f"statsmodels ({N_REFITS}, scaled)", ours, peer, 50, None, needed)

    # The peer's error is of first order in time and second in space; this removes both.
    coarse, fine = regimelib_american(2001, 2000)(), regimelib_american(4001, 8000)()
    exact = fine + (fine - coarse) / 3
    # Each grid is about the cheapest of its kind that reaches the error.
    for name, grid in (("refined", (1201, 1200)), ("its width tuned too", (401, 1000, 0.8))):
        ours, peer = measure((our_american,), (regimelib_american, *grid))
        assert_allclose([ours.answer, peer.answer], exact, rtol=0, atol=1e-3)
        report("American put to 1e-3", f"regimelib, {name}", ours, peer, 10)

    sharp = our_paths(first_example, "conditional")()
    assert_near(sharp.value, sharp.value_se, rsgbm.price(first_example(), CALL, 100).value)
    first, second = plain.answer.value_se / sharp.value_se
    print(
        f"\nConditional standard errors are {first:.0f} and {second:.0f} times smaller (target 50)."
    )
    distance = plain.seconds / floor.seconds
    print(f"Antithetic paths take {distance:.1f} times as long as their random numbers.")
