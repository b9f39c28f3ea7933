"""`price`: one front door to the engines that need no random numbers."""

from functools import partial

from numpy.typing import ArrayLike

from rsgbm.core.contracts import American, Barrier, Book, Vanilla, require_contract
from rsgbm.core.fourier import greeks_of_cases
from rsgbm.core.measures import pricing_law
from rsgbm.core.model import Model
from rsgbm.core.results import Price, broadcast_cases, price_from, sum_over_legs
from rsgbm.finite_difference.refinement import grid_greeks


def price(
    model: Model,
    contract: Vanilla | Book | American | Barrier,
    spot: ArrayLike,
    measure: str = "variance-optimal",
) -> Price:
    """Value, delta, gamma and theta from each starting regime.

    Calls, puts, digitals and books of them are priced by Fourier inversion, and American and
    barrier options by finite differences. `measure` is "variance-optimal" or "minimal". The paper's
    theorem covers European claims: an American price is optimal stopping under the measure, and no
    more.

    >>> from rsgbm import Call
    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04])
    >>> price(model, Call(strike=[90, 100], maturity=1.0), spot=100).value.round(4)
    array([[20.63  , 17.1796],
           [15.6361, 11.3587]])
    """
    require_contract("price", contract, Vanilla, Book, American, Barrier)
    return sum_over_legs(contract, partial(_of_one_option, model, spot=spot, measure=measure))


def _of_one_option(
    model: Model, contract: Vanilla | American | Barrier, spot: ArrayLike, measure: str
) -> Price:
    option = contract if isinstance(contract, Vanilla) else contract.option
    cases = broadcast_cases(model, spot, option.strike, option.maturity)
    law, spots = pricing_law(model, measure).marginal(option.asset), cases.spot[:, option.asset]
    greeks = greeks_of_cases(law, option, cases)
    if not isinstance(contract, Vanilla):
        greeks = grid_greeks(law, contract, spots, cases.strike, cases.maturity, european=greeks)
    return price_from(cases, greeks, option.asset)
