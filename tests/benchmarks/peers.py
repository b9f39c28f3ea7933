"""Each job beside a peer. No ratio is printed until both have reached the same answer."""

import warnings
from functools import partial

import numpy as np
from numpy.testing import assert_allclose

import rsgbm
from rsgbm.estimation import likelihood, search
from tests.benchmarks.growth import implied, quotes
from tests.benchmarks.measure import duration, measure, row

GENERATOR = [[-0.5, 0.5], [0.5, -0.5]]
STRIKES = np.linspace(50, 150, 101)
CALL = rsgbm.Call(100, 1.0)
RATE = 0.05
JUMP = 1e-4  # the mean size of goal-based-allocation's jumps, which cannot be zero
EM_TOLERANCE = 1e-6  # the gain in log-likelihood at which the peers' fits stop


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


def laplace_strikes():
    from goal_based_allocation.vanilla_option_pricer import RiskNeutralParams, price_vanilla

    np.seterr(all="ignore")  # it overflows in terms that it then discards
    return lambda: price_vanilla(
        RiskNeutralParams(0.4, 0.2, 0.5, 0.5, JUMP, JUMP, RATE), 100, STRIKES, 1.0
    )


def fourier_pricer_strikes(tuned):
    """Its fastest method with no settings, or the least cosine series that is within 1e-7."""
    import foureng

    method, grid = ("cos", foureng.COSGrid(N=36, a=-2.4, b=2.4)) if tuned else ("sinc", None)

    def job():
        forward = foureng.ForwardSpec(100, RATE, 0, 1.0)
        model = foureng.RegimeSwitchingBsmParams((0.4, 0.2), GENERATOR, (1, 0))
        return foureng.price_strip("regime_switching", method, STRIKES, forward, model, grid=grid)

    return job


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


def apple_returns():
    return rsgbm.log_returns(rsgbm.example_prices().loc["2010-01-04":"2015-04-24", "AAPL"])


def our_fit(n_regimes):
    returns = apple_returns()
    warnings.simplefilter("ignore", rsgbm.FitWarning)
    return lambda: rsgbm.fit(returns, n_regimes).log_likelihood


def one_start(k):
    """Returns in percent, what that takes off the log-likelihood, and the first of our starts."""
    percent = 100 * apple_returns().to_numpy()
    transition = 0.9 * np.eye(k) + 0.1 / k
    std = percent.std() * np.exp(0.35 * np.linspace(1, -1, k))
    start = np.full(k, 1 / k), transition, np.full(k, percent.mean()), std
    return percent, len(percent) * np.log(100), start


def stochastic_rs_fit(n_regimes):
    from stochastic_rs import GaussianHmm

    percent, shift, start = one_start(n_regimes)
    return lambda: GaussianHmm(*start).baum_welch(percent, 10_000, EM_TOLERANCE)[1] + shift


def six_starts(k, percent):
    """The starts of `fit`, in the form of the one above."""
    means, factors, transitions = likelihood.unpack(search.starts(k, 1), k, 1)
    centre, unit = percent.mean(), percent.std()
    return [
        (np.full(k, 1 / k), transition, centre + unit * mean.ravel(), unit * factor.ravel())
        for mean, factor, transition in zip(means, factors, transitions, strict=True)
    ]


def hmmlearn_fit(n_regimes, from_all_starts=False):
    from hmmlearn.hmm import GaussianHMM

    percent, shift, start = one_start(n_regimes)
    starts = six_starts(n_regimes, percent) if from_all_starts else [start]
    settings = {"init_params": "", "implementation": "scaling", "covars_prior": 0}

    def maximum_from(first, transition, mean, std):
        chain = GaussianHMM(n_regimes, "diag", n_iter=10_000, tol=EM_TOLERANCE, **settings)
        chain.startprob_, chain.transmat_ = first.copy(), transition.copy()
        chain.means_, chain.covars_ = mean[:, None].copy(), std[:, None] ** 2
        return chain.fit(percent[:, None]).monitor_.history[-1] + shift

    return lambda: max(maximum_from(*start) for start in starts)


def quantlib_implied(n):
    from QuantLib import Option, blackFormulaImpliedStdDev

    calls, _, prices = quotes(n)
    discount = np.exp(-RATE * calls.maturity)
    rows = np.c_[calls.strike, 100 / discount, prices, discount].tolist()
    roots = np.sqrt(calls.maturity)
    return lambda: [blackFormulaImpliedStdDev(Option.Call, *quote) for quote in rows] / roots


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


def report(job, name, ours, peer):
    ratio = peer.seconds / ours.seconds
    times = duration(ours.seconds), duration(peer.seconds), f"{float(f'{ratio:.2g}'):,g}"
    row(job, name, *times, f"{ours.megabytes:.0f} / {peer.megabytes:.0f}")


def scaled(measured, factor):
    return measured._replace(seconds=measured.seconds * factor)


def assert_near(estimate, standard_error, exact):
    assert np.all(np.abs(estimate - exact) < 4.5 * standard_error)


def compare_strikes(job):
    ours, tuned, untuned, laplace, heston, regimelib = measure(
        (our_strikes,),
        (fourier_pricer_strikes, True),
        (fourier_pricer_strikes, False),
        (laplace_strikes,),
        (pyfeng_strikes,),
        (regimelib_strikes,),
    )
    assert_allclose([tuned.answer, untuned.answer], [ours.answer] * 2, rtol=0, atol=1e-7)
    # The jumps move a price by a small part of their own size times the spot.
    assert_allclose(ours.answer, laplace.answer, rtol=0, atol=10 * JUMP)
    assert_allclose(ours.answer, regimelib.answer, rtol=0, atol=1e-6)
    report(job, "fourier-option-pricer, its grid tuned", ours, tuned)
    report(job, "fourier-option-pricer", ours, untuned)
    report(job, "goal-based-allocation", ours, laplace)
    report(job, "PyFENG, Heston FFT (another model)", ours, heston)
    report(job, "regimelib, numerical", ours, regimelib)


def compare_fits(n_regimes, job):
    jobs = [(fit, n_regimes) for fit in (our_fit, stochastic_rs_fit, hmmlearn_fit)]
    ours, *peers = measure(*jobs, (hmmlearn_fit, n_regimes, True))
    assert_allclose(peers[0].answer, peers[1].answer, rtol=0, atol=1e-3)
    names = "stochastic-rs, one start", "hmmlearn, one start", "hmmlearn, our six starts"
    for name, peer in zip(names, peers, strict=True):
        # Their first regime is free and ours is stationary, which is worth about 0.2 here.
        assert 0 < peer.answer - ours.answer < 0.3
        report(job, name, ours, peer)


def compare_implied(job):
    ours, peer = measure((implied, 10_000), (quantlib_implied, 10_000))
    volatility = quotes(10_000)[1]
    assert_allclose(ours.answer, volatility, rtol=0, atol=1e-9)
    assert_allclose(peer.answer, volatility, rtol=0, atol=1e-5)  # its default stops at about 1e-6
    report(job, "QuantLib, in a Python loop", ours, peer)


def compare_american(job):
    # The peer's error is of first order in time and second in space; this removes both.
    coarse, fine = regimelib_american(2001, 2000)(), regimelib_american(4001, 8000)()
    exact = fine + (fine - coarse) / 3
    # Each grid is about the cheapest of its kind that reaches the error.
    ours, tuned, refined = measure(
        (our_american,), (regimelib_american, 401, 1000, 0.8), (regimelib_american, 1201, 1200)
    )
    assert_allclose([ours.answer, tuned.answer, refined.answer], exact, rtol=0, atol=1e-3)
    report(job, "regimelib, its width tuned too", ours, tuned)
    report(job, "regimelib, refined", ours, refined)


def compare_paths(job):
    """QuantLib has no regimes, so each side is checked against its own model's exact price."""
    ours, floor, *quantlib = measure(
        (our_paths, first_example, "antithetic"),
        (random_numbers_alone,),
        (quantlib_paths, False),
        (quantlib_paths, True),
    )
    exact = rsgbm.price(first_example(), CALL, 100).value
    assert_near(ours.answer.value, ours.answer.value_se, exact)
    peer = min(quantlib, key=lambda measured: measured.seconds)
    assert_near(*peer.answer, rsgbm.black_scholes(CALL, 100, 0.4, RATE).value)
    # Ours and the random numbers are for a million paths from each of two regimes.
    report(job, "QuantLib, one step", scaled(ours, 1 / 2), peer)
    report(job, "NumPy, the random numbers alone", scaled(ours, 1 / 2), scaled(floor, 1 / 2))


COLUMNS = "Job", "Peer", "Ours", "Theirs", "Times as fast", "Peak MB, ours / theirs"
ROWS = {
    "101 strikes": compare_strikes,
    "A fit of Apple, two regimes": partial(compare_fits, 2),
    "A fit of Apple, three regimes": partial(compare_fits, 3),
    "10,000 implied volatilities": compare_implied,
    "American put to 1e-3": compare_american,
    "A million paths": compare_paths,
}


def run(name):
    ROWS[name](name)
