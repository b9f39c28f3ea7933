"""`price`: one front door to the engines that need no random numbers."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.contracts import American, Barrier, Vanilla, require_contract
from rsgbm.measures import pricing_law
from rsgbm.model import Model
from rsgbm.pricing.finite_difference import grid_greeks
from rsgbm.pricing.fourier import european_greeks
from rsgbm.pricing.results import Price, broadcast_cases


def price(
    model: Model,
    contract: Vanilla | American | Barrier,
    spot: ArrayLike,
    measure: str = "variance-optimal",
) -> Price:
    """Value, delta, gamma and theta from each starting regime.

    Calls, puts and digitals are priced by Fourier inversion, and American and barrier options by
    finite differences. `measure` is "variance-optimal" or "minimal". The paper's theorem covers
    European claims: an American price is optimal stopping under the measure, and no more.

    >>> from rsgbm import Call
    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04])
    >>> price(model, Call(strike=[90, 100], maturity=1.0), spot=100).value.round(4)
    array([[20.63  , 17.1796],
           [15.6361, 11.3587]])
    """
    require_contract("price", contract, Vanilla, American, Barrier)
    option = contract if isinstance(contract, Vanilla) else contract.option
    cases = broadcast_cases(model, spot, option.strike, option.maturity)
    law = pricing_law(model, measure).marginal(option.asset)
    if isinstance(contract, Vanilla):
        engine = partial(european_greeks, law, contract)
    else:
        engine = partial(grid_greeks, law, contract)
    greeks = np.empty((4, len(cases.spot), model.n_regimes))
    for maturity, rows in cases.by_maturity():
        greeks[:, rows] = engine(cases.spot[rows, option.asset], cases.strike[rows], maturity)
    value, gamma, theta = (cases.per_regime(greeks[k]) for k in (0, 2, 3))
    return Price(cases.inputs(), value, cases.per_asset(greeks[1], option.asset), gamma, theta)
