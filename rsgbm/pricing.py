"""`price`, which sends each contract to its engine: Fourier inversion, or finite differences."""

from __future__ import annotations

from functools import partial

from numpy.typing import ArrayLike

from rsgbm.base.checks import Array
from rsgbm.core.contracts import American, Barrier, Book, Vanilla, assets_of, require_contract
from rsgbm.core.fourier import greeks_of_cases
from rsgbm.core.measures import Law, pricing_law
from rsgbm.core.model import Model, checked_spot, require_model
from rsgbm.core.results import Price, broadcast_cases, sum_over_legs
from rsgbm.finite_difference.refinement import grid_greeks


def price(
    model: Model,
    contract: Vanilla | Book | American | Barrier,
    spot: ArrayLike,
    measure: str = "variance-optimal",
) -> Price:
    """The price of a contract and its derivatives, the greeks, from each starting regime.

    Calls, puts, digitals and books of them are priced by Fourier inversion, with an error of at
    most 1e-9 times the spot. American and barrier options are priced by finite differences, with an
    error of at most 1e-5 times the spot. For other contracts, use `monte_carlo`.

    An American price is the mean discounted payoff under the measure, when the holder exercises at
    the best time. The paper's theorem on hedging covers only European claims.

    Args:
        model: the market, a `Model`.
        contract: a `Call`, `Put`, `Digital` or `Book`, or an `American` or `Barrier` option.
        spot: today's price, in money. It broadcasts with the strike and the maturity. With d
            assets, its last axis has length d.
        measure: "variance-optimal", which is the paper's, or "minimal".

    Returns:
        A `Price`, with the `value` in money, and its `delta`, `gamma` and `theta`. Each has the
        broadcast shape, and then an axis for the starting regime.

    >>> from rsgbm import Call
    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04])
    >>> price(model, Call(strike=[90, 100], maturity=1.0), spot=100).value.round(4)
    array([[20.63  , 17.1796],
           [15.6361, 11.3587]])
    """
    require_contract("price", contract, Vanilla, Book, American, Barrier)
    require_model(model, assets_of(contract))
    spot, law = checked_spot(model, spot), pricing_law(model, measure)
    return sum_over_legs(contract, partial(_of_one_option, model, law, spot))


def _of_one_option(
    model: Model, law: Law, spot: Array, contract: Vanilla | American | Barrier
) -> Price:
    option = contract if isinstance(contract, Vanilla) else contract.option
    cases = broadcast_cases(model, spot, option.strike, option.maturity)
    law, spots = law.marginal(option.asset), cases.spot[:, option.asset]
    greeks = greeks_of_cases(law, option, cases)
    if not isinstance(contract, Vanilla):
        greeks = grid_greeks(law, contract, spots, cases.strike, cases.maturity, european=greeks)
    value, delta, gamma, theta = greeks
    return Price(
        cases.inputs(),
        cases.per_regime(value),
        cases.per_asset(delta, option.asset),
        cases.per_regime(gamma),
        cases.per_regime(theta),
    )
