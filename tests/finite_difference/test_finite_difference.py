"""American and barrier options. Unless a test says otherwise, a value may be off by 1e-5 spots."""

from itertools import islice

import numpy as np
import pytest
import QuantLib as ql

from rsgbm import American, Barrier, Call, Model, Put, price
from rsgbm.base.errors import AccuracyWarning
from rsgbm.core.contracts import BARRIER_KINDS
from rsgbm.core.measures import bond_price, pricing_law, squared_sharpe
from rsgbm.finite_difference import grid
from rsgbm.finite_difference import refinement as finite_difference
from rsgbm.finite_difference.refinement import exercise_boundary
from rsgbm.finite_difference.unit_put import INSTANT, Batch, Points, UnitPut, put_law, reach
from tests.markets import (
    APPLE,
    MARKETS,
    PAIR,
    TILTED,
    extreme_units,
    one_regime,
    random_market,
    reference_cases,
)

TOLERANCE = 1e-5
SWITCHING = [[-1, 1], [2, -2]]
DIVIDENDS = Model(SWITCHING, [0.2, -0.1], [0.2, 0.35], [0.01, 0.05], dividend_yield=0.03)
MIXED_RATES = Model(SWITCHING, 0.05, [0.2, 0.3], [0.03, -0.04])
TWO_BOUNDARIES = one_regime(volatility=0.1, rate=-0.01, dividend_yield=-0.05)
# γ underflows in the absorbing regime, where ℓ is 1,000, and not in the other.
ABSORBING = Model([[0, 0], [1, -1]], [4.8, 0.05], [0.15, 0.4], [0.03, 0.05])
GREEKS = ("value", "delta", "gamma", "theta")


def assert_close(value, expected, spot, tolerance=TOLERANCE):
    spot = np.asarray(spot, float)[..., None]
    assert (np.abs(value - expected) / spot).max() <= tolerance


def points_at(y):
    return Points(y, *np.zeros((2, len(y)), int))


def quantlib_price(model, contract, spot, american_engine=None):
    """The price in a model of one regime. The maturity must be a whole number of days."""
    option, today = contract.option, ql.Settings.instance().evaluationDate
    year = ql.Actual365Fixed()
    dividends, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x.item(), year))
        for x in (model.dividend_yield, model.rate)
    )
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), model.volatility.item(), year)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(float(spot))),
        dividends,
        rate,
        ql.BlackVolTermStructureHandle(volatility),
    )
    side = ql.Option.Call if isinstance(option, Call) else ql.Option.Put
    payoff = ql.PlainVanillaPayoff(side, float(option.strike))
    expiry = today + round(365 * float(option.maturity))
    if isinstance(contract, Barrier):
        kind = getattr(ql.Barrier, contract.kind.title().replace("-And-", ""))
        priced = ql.BarrierOption(kind, contract.level, 0.0, payoff, ql.EuropeanExercise(expiry))
        priced.setPricingEngine(ql.AnalyticBarrierEngine(process))
    else:
        priced = ql.VanillaOption(payoff, ql.AmericanExercise(today, expiry))
        priced.setPricingEngine(
            american_engine(process)
            if american_engine
            else ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
        )
    return priced.NPV()


@reference_cases("american_put")
def test_american_reference(case):
    put = American(Put(case["strike"], case["maturity"]))
    value = price(MARKETS[case["market"]], put, case["spot"]).value
    assert value == pytest.approx(case["value"], abs=case["tolerance"])


@reference_cases("down_and_out_call")
def test_barrier_reference(case):
    call = Barrier(Call(case["strike"], case["maturity"]), case["barrier"], "down-and-out")
    value = price(MARKETS[case["market"]], call, case["spot"]).value
    assert value == pytest.approx(case["value"], abs=case["tolerance"])


@pytest.mark.parametrize("days", [1, 365, 3650])
@pytest.mark.parametrize("side", [Call, Put])
@pytest.mark.parametrize("kind", BARRIER_KINDS)
def test_one_regime_barriers_match_the_closed_forms(kind, side, days):
    model, maturity = one_regime(dividend_yield=0.05), days / 365
    away = (1 if kind.startswith("down") else -1) * 0.25 * maturity**0.5
    spots = 100 * np.exp(away * np.array([1e-9, 0.01, 0.5, 2, 4, 7]))
    for strike in 100 * np.exp(away * np.array([-0.5, 0, 1.5])):
        contract = Barrier(side(strike, maturity), 100, kind)
        expected = [[quantlib_price(model, contract, spot)] for spot in spots]
        assert_close(price(model, contract, spots).value, expected, spots)


@pytest.mark.parametrize("days", [1, 365, 3650])
@pytest.mark.parametrize(
    ("side", "rate", "dividend_yield"),
    [(Put, 0.06, 0), (Put, 0.02, 0.04), (Call, 0.03, 0.07), (Call, 0.05, 0.03), (Call, -0.02, 0)],
)
def test_one_regime_american_matches_quantlib(side, rate, dividend_yield, days):
    model = one_regime(rate=rate, dividend_yield=dividend_yield)
    contract = American(side(100, days / 365))
    for spot in (49, 75, 99, 130, 170):
        expected = quantlib_price(model, contract, spot)
        assert_close(price(model, contract, spot).value, expected, spot)


def test_two_boundaries_are_priced_but_not_drawn_as_one():
    def tree(process):  # from 1,001 to 2,001 steps it moves by less than 1e-6 of the strike
        return ql.BinomialVanillaEngine(process, "lr", 2001)

    put, spots = American(Put(100, 1.0)), np.array([15, 50, 100])
    value = price(TWO_BOUNDARIES, put, spots).value
    assert_close(value, [[quantlib_price(TWO_BOUNDARIES, put, s, tree)] for s in spots], spots)
    assert value[0] > 85.1
    assert value[1] == pytest.approx(50, abs=1e-12)
    with pytest.raises(ValueError, match="regime 1 exercise is optimal only between two prices"):
        exercise_boundary(TWO_BOUNDARIES, put)


def test_two_boundaries_that_only_switching_opens_are_refused():
    # Regime 2 has no band at expiry. Regime 1 has a positive rate, but it pays to wait for 2.
    model = Model(SWITCHING, 0.0, 0.1, [0.001, -0.06], dividend_yield=-0.05)
    with pytest.raises(ValueError, match="regime 1 exercise is optimal only between two prices"):
        exercise_boundary(model, American(Put(100, 1.0)))


def test_a_negative_rate_and_yield_need_not_mean_two_boundaries():
    # With no switching each regime is a market of its own. In the second r < q < 0, so it waits.
    put = American(Put(100, 0.25))
    model = Model(np.zeros((2, 2)), 0.0, 0.25, [0.03, -0.06], dividend_yield=-0.05)
    found = exercise_boundary(model, put).boundary
    alone = exercise_boundary(one_regime(dividend_yield=-0.05), put).boundary
    assert found == pytest.approx(np.hstack([alone, 0 * alone]), abs=2 * 0.1)


@pytest.mark.parametrize("measure", ["variance-optimal", "minimal"])
@pytest.mark.parametrize(("side", "direction", "level"), [(Call, "down", 85), (Put, "up", 120)])
def test_in_and_out_obey_the_reflection_principle(side, direction, level, measure):
    # With r = σ²/2 the log-price has no drift, so the knock-in is a European from the mirror spot.
    volatility = np.array([0.45, 0.1, 0.25])
    generator = [[-3, 2, 1], [0.5, -0.5, 0], [4, 1, -5]]
    model = Model(generator, [-0.2, 0.3, 0.1], volatility, volatility**2 / 2)
    option, spots = side(100, 2.0), np.array([86, 100, 119])
    knock_in, knock_out = (
        price(model, Barrier(option, level, f"{direction}-and-{end}"), spots, measure).value
        for end in ("in", "out")
    )
    mirrored = price(model, option, level**2 / spots, measure).value
    assert_close(knock_in, mirrored, spots)
    assert_close(knock_out + mirrored, price(model, option, spots, measure).value, spots)


@pytest.mark.parametrize(
    ("model", "maturity"),
    [(TILTED, 1 / 365), (TILTED, 10.0), (APPLE, 1.0), (ABSORBING, 2.0), (MIXED_RATES, 1.0)],
)
@pytest.mark.parametrize("side", [Call, Put])
def test_the_bare_grid_matches_fourier(side, model, maturity):
    law, spots = pricing_law(model, "variance-optimal"), np.array([80.0, 99.0, 100.0, 125.0])
    put = UnitPut(put_law(law, side is Call), np.array([maturity]))
    spots = spots[np.abs(np.log(spots / 100)) < reach(put.law, maturity)]
    points = points_at(100 / spots if side is Call else spots / 100)
    batch = Batch(np.arange(len(spots)), put, points, side is Call, spots, 100 + 0 * spots)
    value = batch.greeks(finite_difference.refine(batch)[0])[0]
    assert_close(value, price(model, side(100, maturity), spots).value, spots)


@pytest.mark.parametrize("terms", [{}, {"american": True}, {"low": -0.3}, {"high": 0.1}])
def test_the_error_falls_fourfold_from_level_to_level(terms):
    put = UnitPut(pricing_law(MARKETS["shen"], "variance-optimal"), np.ones(1), **terms)
    points = points_at(np.linspace(0.9, 1.08, 7))
    values = [grid.solve(put, mesh, points)[0][0] for mesh in islice(grid.meshes(put), 3, 6)]
    changes = np.abs(np.diff(values, axis=0)).max(axis=(1, 2))
    if put.american:  # from twofold on, a change between levels bounds the error that is left
        assert 2 < changes[0] / changes[1] < 5
    else:
        assert np.log2(changes[0] / changes[1]) == pytest.approx(2, abs=0.25)


def test_a_spot_beside_a_still_boundary_is_not_misjudged():
    # The boundary hardly moves at this maturity, so several grids can round it to the same node.
    model, put = one_regime(volatility=0.44, rate=0.06), American(Put(100, 5.0))
    for spot in np.linspace(42, 50, 9):
        assert_close(price(model, put, spot).value, quantlib_price(model, put, spot), spot)


def test_an_absorbing_regime_is_a_market_of_its_own():
    put, alone = American(Put(100, 2.0)), one_regime(volatility=0.15, rate=0.03)
    assert_close(price(ABSORBING, put, 100).value[:1], quantlib_price(alone, put, 100), 100)


def test_one_asset_of_several_keeps_the_penalty_of_the_market():
    volatility = PAIR.volatility[:, 1]
    drift = PAIR.rate + volatility * squared_sharpe(PAIR) ** 0.5
    alone = Model(PAIR.generator, drift, volatility, PAIR.rate)
    for wrap in (American, lambda put: Barrier(put, 110, "up-and-in")):
        both = price(PAIR, wrap(Put(100, 1.0, asset=1)), [50, 95])
        one = price(alone, wrap(Put(100, 1.0)), 95)
        assert both.value == pytest.approx(one.value, rel=1e-8)
        assert both.delta == pytest.approx(np.column_stack([[0, 0], one.delta]), rel=1e-8)


@pytest.mark.parametrize(
    "wrap",
    [
        American,
        lambda option: Barrier(option, 70, "down-and-out"),
        lambda option: Barrier(option, 140, "up-and-in"),
    ],
)
@pytest.mark.parametrize("side", [Call, Put])
def test_greeks_match_differences(side, wrap):
    # The spots share one grid, whose error is smooth. The steps leave errors of about 1e-4 in
    # delta and 1e-5 in gamma; in theta, two value errors of 1e-3 over 0.1 years leave 2e-2.
    result = price(DIVIDENDS, wrap(side(100, [[0.95], [1.0], [1.05]])), [99, 100, 101])
    low, middle, high = result.value[1]
    assert result.delta[1, 1] == pytest.approx((high - low) / 2, abs=2e-4)
    assert result.gamma[1, 1] == pytest.approx(high - 2 * middle + low, abs=2e-5)
    time_derivative = (result.value[0, 1] - result.value[2, 1]) / 0.1
    assert result.theta[1, 1] == pytest.approx(time_derivative, abs=2e-2)


@pytest.mark.parametrize("seed", range(12))
def test_random_markets(seed):
    rng = np.random.default_rng(seed)
    model, side = random_market(rng, max_regimes=3), (Put, Call)[seed % 2]
    maturity, spots = 10 ** rng.uniform(-2, 0.5), np.array([85.0, 100.0, 115.0])
    option, slack = side(100, maturity), TOLERANCE * spots[:, None]
    european, american = (price(model, c, spots).value for c in (option, American(option)))
    assert (american >= np.maximum(european, option.payoff(spots)[:, None])).all()
    assert (american[0] + american[2] - 2 * american[1] >= -4 * slack[1]).all()
    # Exercise earns at most the interest on the strike, or the dividends, and saves the other.
    rate, dividends = model.rate[:, None], model.dividend_yield
    flows = [100 * rate, spots * dividends]
    earned, saved = flows if side is Put else flows[::-1]
    most = (np.maximum(earned, 0) - np.minimum(saved, 0)).max() * maturity
    assert (american - european <= most * np.exp(0.02 * maturity) + slack).all()

    near, far = (price(model, Barrier(option, h, "down-and-out"), spots).value for h in (80, 70))
    assert (near <= far + 2 * slack).all()
    # A barrier at the edge of the grid's reach is still solved for, and is almost never touched.
    law = put_law(pricing_law(model, "variance-optimal"), side is Call)
    remote = 100 * np.exp(0.99 * reach(law, maturity) * (1 if side is Put else -1))
    kind = "up-and-out" if side is Put else "down-and-out"
    assert_close(price(model, Barrier(option, remote, kind), 100).value, european[1], 100)


def test_a_call_without_dividends_is_never_exercised():
    call, spots = Call(100, 2.0), [60, 100, 300]
    assert price(TILTED, American(call), spots) == price(TILTED, call, spots)
    assert np.isposinf(exercise_boundary(TILTED, American(call)).boundary).all()
    # A trace of a dividend sends it through the grid.
    model = Model(TILTED.generator, TILTED.drift, TILTED.volatility, TILTED.rate, None, 1e-4)
    assert_close(price(model, American(call), spots).value, price(model, call, spots).value, spots)


@pytest.mark.slow
@pytest.mark.parametrize("side", [Call, Put])
@pytest.mark.parametrize("kind", [None, "down-and-out", "up-and-in"])
def test_strikes_and_maturities_that_share_a_grid_match_quantlib(kind, side):
    def wrap(option):
        return Barrier(option, 80 if "down" in kind else 125, kind) if kind else American(option)

    model = one_regime(rate=0.05, dividend_yield=0.04)
    strikes, days = np.array([110, 75, 95, 130]), np.array([365, 2, 100, 101, 40, 700])
    together = price(model, wrap(side(strikes[:, None], days / 365)), 100).value
    alone = [[[quantlib_price(model, wrap(side(k, d / 365)), 100)] for d in days] for k in strikes]
    assert_close(together, alone, 100)


@pytest.mark.parametrize("wrap", [American, lambda put: Barrier(put, 120, "up-and-out")])
def test_a_shared_grid_gives_the_greeks_of_each_option_alone(wrap):
    # Twice the error of one price; the greeks, which no test controls, get ten times that.
    strikes, maturities = np.array([90, 105]), np.array([[0], [0.17], [0.5]])
    together = price(TILTED, wrap(Put(strikes, maturities)), 100)
    for i, j in np.ndindex(3, 2):
        alone = price(TILTED, wrap(Put(strikes[j], maturities[i, 0])), 100)
        for name, tolerance in zip(GREEKS, [2e-3, 2e-4, 2e-4, 2e-2], strict=True):
            expected = pytest.approx(getattr(alone, name), abs=tolerance)
            assert getattr(together, name)[i, j] == expected


@pytest.mark.parametrize("side", [Call, Put])
@pytest.mark.parametrize(("direction", "spots"), [("down", [50, 100]), ("up", [100, 150])])
def test_a_barrier_already_crossed(direction, spots, side):
    option = side(95, [[0], [1.0]])
    assert price(TILTED, Barrier(option, 100, f"{direction}-and-in"), spots) == price(
        TILTED, option, spots
    )
    dead = price(TILTED, Barrier(option, 100, f"{direction}-and-out"), spots)
    assert not any(getattr(dead, name).any() for name in GREEKS)


@pytest.mark.parametrize("maturity", [0, 1e-300])
def test_zero_maturity(maturity):
    put, spots = Put(100, maturity), [90, 110]
    american = price(TILTED, American(put), spots)
    assert american.value == pytest.approx(np.array([[10, 10], [0, 0]]), abs=1e-12)
    assert american.theta == pytest.approx(0, abs=1e-12)
    alive = price(TILTED, Barrier(put, 80, "down-and-out"), spots)
    assert alive.value == pytest.approx(american.value, abs=1e-12)
    assert not price(TILTED, Barrier(put, 80, "down-and-in"), spots).value.any()
    assert (exercise_boundary(TILTED, American(put)).boundary == 100).all()


def test_the_longest_maturity_that_gets_no_grid_is_exercised_too():
    assert price(TILTED, American(Put(100, INSTANT)), 90).theta.tolist() == [0, 0]


def test_spots_far_from_the_strike():
    put = price(TILTED, American(Put(100, 1.0)), [1e-30, 1.0, 1e30])
    assert put.value == pytest.approx(np.array([[100, 100], [99, 99], [0, 0]]), abs=1e-12)
    assert put.delta == pytest.approx(np.array([[-1, -1], [-1, -1], [0, 0]]), abs=1e-12)
    # With a spot of nothing, the holder in the regime of negative rates can beat the bond.
    value = price(MIXED_RATES, American(Put(100, 1.0)), 1e-30).value
    assert value[0] == pytest.approx(100, abs=1e-12)
    assert value[1] > max(100, 100 * bond_price(MIXED_RATES, 1.0)[1]) + 0.1


def test_the_size_limit_warns_at_the_callers_line(monkeypatch):
    monkeypatch.setattr(finite_difference, "MAX_GRID", 1000)
    monkeypatch.setattr(finite_difference, "TOLERANCE", 1e-9)
    monkeypatch.setattr(finite_difference, "BOUNDARY_TOLERANCE", 1e-9)
    put = American(Put(100, 1.0))
    with pytest.warns(AccuracyWarning, match="price may be off .* limit of 1,000") as of_price:
        price(TILTED, put, 100)
    with pytest.warns(AccuracyWarning, match="boundary may be off") as of_boundary:
        exercise_boundary(TILTED, put)
    assert {warning.filename for warning in (*of_price, *of_boundary)} == {__file__}


@pytest.mark.parametrize(("side", "start"), [(Put, [100 / 3, 100]), (Call, [100, 500 / 3])])
def test_the_boundary_is_where_the_value_meets_the_payoff(side, start):
    result = exercise_boundary(DIVIDENDS, American(side(100, 1.0)))
    assert result.boundary[0] == pytest.approx(start)  # K·r/q, or K if that is out of the money
    sign = 1 if side is Put else -1
    assert (np.diff(sign * result.boundary, axis=0) < 0).all()
    for k, regime in [(5, 0), (-1, 1)]:
        option = side(100, result.time_to_maturity[k])
        step = 0.02 * option.maturity**0.5  # a tenth of a standard deviation or less
        spots = result.boundary[k, regime] * (1 + sign * step * np.array([-1, 1, 2, 3]))
        priced = price(DIVIDENDS, American(option), spots)
        waiting = priced.value[:, regime] - option.payoff(spots)
        assert waiting[0] == pytest.approx(0, abs=1e-11)
        assert (waiting[1:] > 0).all()
        # Smooth pasting: delta, extrapolated, meets the payoff's slope at the boundary.
        meets = np.polyval(np.polyfit(priced.delta[1:, regime] + sign, spots[1:], 2), 0)
        assert (meets / 100) ** sign == pytest.approx(
            (result.boundary[k, regime] / 100) ** sign, abs=1e-3
        )


def test_the_boundary_follows_the_measure_the_asset_and_the_strike():
    # With no excess return nothing is tilted, and the minimal measure ignores the drift.
    untilted = Model(PAIR.generator, PAIR.rate, PAIR.volatility[:, 1], PAIR.rate)
    expected = 0.8 * exercise_boundary(untilted, American(Put(100, 1.0))).boundary
    put = American(Put(80, 1.0, asset=1))
    assert exercise_boundary(PAIR, put, "minimal").boundary == pytest.approx(expected, rel=1e-9)
    assert np.abs(exercise_boundary(PAIR, put).boundary - expected).max() > 2 * 0.08


@extreme_units
def test_the_boundary_tends_to_the_perpetual_one():
    result = exercise_boundary(one_regime(volatility=0.2, rate=0.1), American(Put(100, 60.0)))
    assert result.boundary[-1, 0] == pytest.approx(100 / (1 + 0.2**2 / (2 * 0.1)), abs=0.1)


def test_a_negative_rate_moves_exercise_from_the_put_to_the_call():
    put, call = (exercise_boundary(MIXED_RATES, American(side(100, 0.25))) for side in (Put, Call))
    assert (put.boundary[:, 0] > 50).all()
    assert (put.boundary[:, 1] == 0).all()
    assert np.isposinf(call.boundary[:, 0]).all()
    assert (call.boundary[:, 1] < 200).all()
    frame = put.to_frame()
    assert list(frame.columns) == [1, 2]
    assert (frame.index[0], frame.index[-1]) == (0, 0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((TILTED, Put(100, 1.0)), "contract must be an American"),
        ((TILTED, American(Put([90, 100], 1.0))), "strike must be a single number"),
        ((TILTED, American(Put(100, [1, 2]))), "maturity must be a single number"),
        ((TILTED, American(Put(100, 1.0)), "objective"), "measure must be one of"),
        ((TILTED, American(Put(100, 1.0, asset=1))), "asset"),
        ((None, American(Put(100, 1.0))), "model must be a Model"),
    ],
)
def test_the_boundary_refuses_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        exercise_boundary(*arguments)


@pytest.mark.parametrize("switches", [30, 3000, 100_000])
@pytest.mark.parametrize("option", [Call(100, 1.0), Put(100, 1.0)])
@pytest.mark.parametrize(("level", "kind"), [(85, "down-and-out"), (130, "up-and-out")])
def test_at_a_barrier_each_regime_has_its_own_gamma(switches, option, level, kind):
    """There every value is zero at all times, so the equation leaves σ²·s·gamma/2 + r·delta = 0.

    A grid that missed the boundary layer would give both regimes one gamma, where they differ
    ninefold. The cubic's error in gamma is about 1% at three cells to a diffusion distance.
    """
    volatility, rate = np.array([0.45, 0.15]), 0.05
    model = Model(switches * np.array([[-1, 1], [1, -1]]), [0.05, 0.1], volatility, rate)
    spot = level * (1 + (1e-9 if kind.startswith("down") else -1e-9))
    result = price(model, Barrier(option, level, kind), spot)
    exact = -2 * rate * result.delta / (volatility**2 * spot)
    assert np.abs(result.gamma - exact).max() < 0.02 * np.abs(exact).max()
