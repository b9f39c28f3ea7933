"""Contracts: what is paid, and when. They know nothing of models or of how they are priced."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.values import Value

BARRIER_KINDS = ("down-and-out", "down-and-in", "up-and-out", "up-and-in")
MAX_DATES = 100_000

Legs = tuple[tuple[float, "Vanilla"], ...]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Vanilla(Value):
    """A European option on one asset: what calls, puts and digitals have in common.

    Args:
        strike: K, in money: a number, or an array that broadcasts with the maturity and the spot.
        maturity: T, in years from today: a number or an array.
        asset: which asset, counted from 0, if the market has several.
    """

    strike: Array
    maturity: Array
    asset: int
    _sign: ClassVar[int]  # 1 for a call, and −1 for a put

    def __init__(self, strike: ArrayLike, maturity: ArrayLike, asset: int = 0) -> None:
        strike = checks.positive("strike", strike)
        maturity = checks.non_negative("maturity", maturity)
        checks.common_shape(strike=strike, maturity=maturity)
        checks.units(maturity=maturity)
        self._store(strike=strike, maturity=maturity, asset=checks.count("asset", asset, low=0))

    @classmethod
    def _pays(cls, gap: Array) -> Array:
        """The payoff as a function of the price minus the strike."""
        return np.maximum(cls._sign * gap, 0.0)

    @classmethod
    def _slope(cls, gap: Array) -> Array:
        """The payoff's slope. At the strike, it is the mean of the slopes on either side."""
        return (np.sign(gap) + cls._sign) / 2

    @property
    def legs(self) -> Legs:
        """The option as a book of one, so that code written for a `Book` serves both."""
        return ((1.0, self),)

    def payoff(self, spot: ArrayLike) -> Array:
        """What the option pays at maturity.

        Args:
            spot: the asset's price at maturity, in money. It broadcasts with the strike.

        Returns:
            The payment, in money, in the broadcast shape.
        """
        return self._pays(checks.non_negative("spot", spot) - self.strike)


class Call(Vanilla):
    """The right to buy at the strike at maturity. It pays max(S_T − K, 0).

    Args:
        strike: K, in money: a number, or an array that broadcasts with the maturity and the spot.
        maturity: T, in years from today: a number or an array.
        asset: which asset, counted from 0, if the market has several.

    >>> Call(strike=[90, 110], maturity=1.0).payoff(100)
    array([10.,  0.])
    """

    _sign = 1


class Put(Vanilla):
    """The right to sell at the strike at maturity. It pays max(K − S_T, 0).

    Args:
        strike: K, in money: a number, or an array that broadcasts with the maturity and the spot.
        maturity: T, in years from today: a number or an array.
        asset: which asset, counted from 0, if the market has several.
    """

    _sign = -1


class Digital(Vanilla):
    """Pays 1 at maturity if the price S_T is then above the strike K.

    Args:
        strike: K, in money: a number, or an array that broadcasts with the maturity and the spot.
        maturity: T, in years from today: a number or an array.
        asset: which asset, counted from 0, if the market has several.
    """

    @classmethod
    def _pays(cls, gap: Array) -> Array:
        return np.greater(gap, 0).astype(float)

    @classmethod
    def _slope(cls, gap: Array) -> Array:
        return np.zeros_like(gap)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Book(Value):
    """Quantities of calls, puts and digitals, held as one contract.

    A book can be priced whatever the maturities of its options. It can be hedged only if they all
    expire together. As with a call, the hedger is the one who has sold it.

    Args:
        legs: (quantity, option) pairs, where each option has one strike and one maturity. A
            quantity may be negative, and a book may stand in the place of an option.

    >>> straddle = Book([(1, Call(100, 1.0)), (1, Put(100, 1.0))])
    >>> straddle.payoff([90, 100, 115])
    array([10.,  0., 15.])
    """

    legs: Legs

    def __init__(self, legs: Iterable[tuple[float, Vanilla | Book]]) -> None:
        pairs = list(legs) if isinstance(legs, Iterable) else []
        if not pairs:
            raise ValueError(
                "legs must list at least one (quantity, option) pair, as in "
                f"Book([(1, Call(100, 1.0)), (1, Put(100, 1.0))]), but is {legs!r:.80}"
            )
        checked = (_checked_legs(f"legs[{k}]", pair) for k, pair in enumerate(pairs))
        self._store(legs=tuple(leg for legs_of_pair in checked for leg in legs_of_pair))

    def payoff(self, spot: ArrayLike) -> Array:
        """What the book pays, if its options are on one asset and expire together.

        Args:
            spot: the asset's price at maturity, in money: a number or an array.

        Returns:
            The payment, in money, in the shape of `spot`.
        """
        common_maturity(self)
        common_asset(self)
        return np.sum([quantity * option.payoff(spot) for quantity, option in self.legs], axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class American(Value):
    """A call or put that may be exercised at any time up to its maturity.

    Args:
        option: the `Call` or `Put`, which gives the strike, the maturity and the asset.
    """

    option: Call | Put

    def __post_init__(self) -> None:
        _require_call_or_put(self)


@dataclass(frozen=True, eq=False, repr=False)
class Barrier(Value):
    """A call or put that is cancelled, or comes into being, when the price first touches a level.

    The barrier is watched continuously. Nothing is paid back if the option is cancelled.

    Args:
        option: the `Call` or `Put`, which gives the strike, the maturity and the asset.
        level: the barrier, one price in money.
        kind: "down-and-out", "down-and-in", "up-and-out" or "up-and-in".
    """

    option: Call | Put
    level: float
    kind: str

    def __post_init__(self) -> None:
        _require_call_or_put(self)
        checks.choice("kind", self.kind, BARRIER_KINDS)
        self._store(level=checks.single("level", checks.positive("level", self.level)))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class European(Value):
    """Pays any function of the assets' prices at maturity.

    Args:
        payoff: a function from the final prices, (paths, assets), to the payment on each path,
            (paths,), in money.
        maturity: T, in years from today: a number or an array.
        gradient: a function from the same prices to the payoff's slope in each, (paths, assets).
            With it, deltas come from the paper's (4.6), which is far more precise. Leave it out if
            the payoff jumps. A gradient that disagrees with the payoff gives an `AccuracyWarning`.

    >>> def slopes(s):
    ...     return np.ones_like(s) / s.shape[1] * (s.mean(axis=1, keepdims=True) > 100)
    >>> basket = European(lambda s: np.maximum(s.mean(axis=1) - 100, 0), 1.0, gradient=slopes)
    >>> spread = European(lambda s: np.maximum(s[..., 0] - s[..., 1] - 5, 0), maturity=1.0)
    >>> best_of = European(lambda s: np.maximum(s.max(axis=-1) - 100, 0), maturity=1.0)
    """

    payoff: Callable[[Array], ArrayLike]
    maturity: Array
    gradient: Callable[[Array], ArrayLike] | None = None

    def __init__(
        self,
        payoff: Callable[[Array], ArrayLike],
        maturity: ArrayLike,
        gradient: Callable[[Array], ArrayLike] | None = None,
    ) -> None:
        self._store(
            payoff=_function("payoff", payoff),
            maturity=checks.non_negative("maturity", maturity),
            gradient=None if gradient is None else _function("gradient", gradient),
        )
        checks.units(maturity=self.maturity)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class PathDependent(Value):
    """Pays any function of the prices on given dates, on the last of them.

    Args:
        payoff: a function from the prices, (paths, dates, assets), to the payment on each path,
            (paths,), in money.
        dates: rising times in years, all after today; today's price is not passed to `payoff`.

    >>> best_month = PathDependent(lambda s: np.diff(s, axis=1).max(axis=1), np.arange(1, 13) / 12)
    """

    payoff: Callable[[Array], ArrayLike]
    dates: Array

    def __init__(self, payoff: Callable[[Array], ArrayLike], dates: ArrayLike) -> None:
        dates = checked_dates("dates", dates)
        if dates[0] == 0:
            raise ValueError(
                "dates must be after today, but dates[0] is 0; today's price is known, so write "
                "it into the payoff"
            )
        self._store(payoff=_function("payoff", payoff), dates=dates)
        checks.units(maturity=dates)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Asian(Value):
    """A call or put on the mean of the prices on given dates, paid on the last of them.

    Args:
        strike: K, in money: a number, or an array that broadcasts with the spot.
        dates: rising times in years from today. A date of 0 brings today's price into the mean.
        kind: "call" or "put".
        average: "arithmetic" or "geometric".
        asset: which asset, counted from 0, if the market has several.
    """

    strike: Array
    dates: Array
    kind: str
    average: str
    asset: int

    def __init__(
        self,
        strike: ArrayLike,
        dates: ArrayLike,
        kind: str = "call",
        average: str = "arithmetic",
        asset: int = 0,
    ) -> None:
        self._store(
            strike=checks.positive("strike", strike),
            dates=checked_dates("dates", dates),
            kind=checks.choice("kind", kind, ("call", "put")),
            average=checks.choice("average", average, ("arithmetic", "geometric")),
            asset=checks.count("asset", asset, low=0),
        )
        checks.units(maturity=self.dates)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Lookback(Value):
    """An option on the highest or lowest price on given dates, paid on the last of them.

    With a strike K, a call pays max(highest − K, 0) and a put max(K − lowest, 0). With no strike, a
    call pays last − lowest, and a put highest − last.

    Args:
        strike: K, in money: a number, an array that broadcasts with the spot, or None.
        dates: rising times in years from today. A date of 0 counts today's price too.
        kind: "call" or "put".
        asset: which asset, counted from 0, if the market has several.
    """

    strike: Array | None
    dates: Array
    kind: str
    asset: int

    def __init__(
        self, strike: ArrayLike | None, dates: ArrayLike, kind: str = "call", asset: int = 0
    ) -> None:
        self._store(
            strike=None if strike is None else checks.positive("strike", strike),
            dates=checked_dates("dates", dates),
            kind=checks.choice("kind", kind, ("call", "put")),
            asset=checks.count("asset", asset, low=0),
        )
        checks.units(maturity=self.dates)


Contract = Vanilla | Book | American | Barrier | European | PathDependent | Asian | Lookback


def require_contract(engine: str, contract: object, *kinds: type) -> None:
    """Refuse a contract that `engine` does not take, and name the engine that does."""
    if isinstance(contract, kinds):
        return
    checks.instance("contract", contract, Contract, "a contract such as Call(100, 1.0)")
    able = "price" if isinstance(contract, Vanilla | Book | American | Barrier) else "monte_carlo"
    raise ValueError(
        f"{engine} cannot take a contract of type {type(contract).__name__}; {able} can price it"
    )


def assets_of(contract: Contract) -> set[int]:
    """The assets that a contract names. A payoff that the user wrote names none."""
    if isinstance(contract, Vanilla | Book):
        return {option.asset for _, option in contract.legs}
    if isinstance(contract, American | Barrier):
        return {contract.option.asset}
    return {contract.asset} if isinstance(contract, Asian | Lookback) else set()


def common_maturity(contract: Vanilla | Book) -> Array:
    """The maturity of an option, or of a book whose options expire together."""
    first, *others = (option.maturity for _, option in contract.legs)
    for other in others:
        if not np.isclose(other, first, rtol=1e-9, atol=0):
            raise ValueError(
                f"the options must share one expiry here, but maturity is both {first:.10g} and "
                f"{other:.10g}; give each expiry separately, or use price, which can mix them"
            )
    return first


def common_asset(contract: Vanilla | Book) -> int:
    """The asset of an option, or of a book whose options are all on one."""
    assets = sorted(assets_of(contract))
    if len(assets) > 1:
        raise ValueError(
            f"the options must be on one asset here, but are on assets {assets}; give each asset "
            "separately, or use price or simulate_hedge, which can mix them"
        )
    return assets[0]


def single_claim(name: str, contract: object) -> Vanilla | Book:
    """A book, or an option with one strike and one maturity, which become plain numbers."""
    if isinstance(contract, Book):
        return contract
    option = checks.instance(name, contract, Vanilla, "a Call, Put, Digital or Book")
    if option.strike.size > 1 or option.maturity.size > 1:
        raise ValueError(
            f"{name} must have one strike and one maturity, but is {contract!r:.80}; give each "
            "option by itself"
        )
    return type(option)(option.strike.item(), option.maturity.item(), option.asset)


def checked_dates(name: str, value: ArrayLike) -> Array:
    """Times in years from today, strictly increasing."""
    dates = np.atleast_1d(checks.non_negative(name, value))
    if dates.ndim != 1 or len(dates) > MAX_DATES:
        raise ValueError(
            f"{name} has shape {dates.shape}; give a flat list of at most {MAX_DATES:,} times"
        )
    late = np.flatnonzero(np.diff(dates) <= 0)
    if late.size:
        k = late[0]
        raise ValueError(
            f"{name} are out of order: {name}[{k + 1}] = {dates[k + 1]:g} is not after "
            f"{name}[{k}] = {dates[k]:g}; sort them and drop repeats"
        )
    return dates


def checked_payoff(contract: European | PathDependent, prices: Array) -> Array:
    """A user's payoff on `prices`, whose first axis is the paths: one finite number for each."""
    return _checked_call("payoff", contract.payoff, prices, prices.shape[:1])


def checked_gradient(contract: European, prices: Array) -> Array:
    """A user's gradient on `prices`, (paths, assets): one finite slope for each of them."""
    assert contract.gradient is not None
    return _checked_call("gradient", contract.gradient, prices, prices.shape)


def _checked_call(name: str, function: Callable, prices: Array, shape: tuple[int, ...]) -> Array:
    """The function's result in this `shape`. A last axis of length one may be added or missing."""
    expected = f"given prices of shape {prices.shape}, it must return shape {shape}"
    try:
        result = np.asarray(function(prices))
    except IndexError as error:
        raise ValueError(f"{name} failed with IndexError: {error}; {expected}") from error
    fits = shape in (result.shape, (*result.shape, 1)) or result.shape == (*shape, 1)
    if not fits or not result.ndim or result.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} returned shape {result.shape} of type {result.dtype}; {expected}, one real "
            f"number for each {'path' if len(shape) == 1 else 'price'} (the assets are on the last "
            "axis)"
        )
    result = result.reshape(shape).astype(float)
    if not (good := np.isfinite(result)).all():
        raise ValueError(
            f"{name} returned NaN or infinity, first at prices {prices[np.argwhere(~good)[0, 0]]}; "
            "make it finite for all positive prices"
        )
    return result


def _checked_legs(name: str, pair: object) -> list[tuple[float, Vanilla]]:
    """The legs that one (quantity, option or book) pair adds to a book."""
    if not isinstance(pair, tuple | list) or len(pair) != 2 or isinstance(pair[0], Contract):
        raise ValueError(
            f"{name} must be a quantity and then an option, as in (1, Call(100, 1.0)), "
            f"but is {pair!r:.80}"
        )
    label = f"the quantity of {name}"
    quantity = checks.single(label, checks.finite(label, pair[0]))
    return [(quantity * held, option) for held, option in single_claim(name, pair[1]).legs]


def _function(name: str, value: Callable[[Array], ArrayLike]) -> Callable[[Array], ArrayLike]:
    return checks.instance(name, value, Callable, "a function of an array of prices")


def _require_call_or_put(contract: American | Barrier) -> None:
    example = f"{type(contract).__name__}(Put(100, 1.0))"
    checks.instance("option", contract.option, Call | Put, f"a Call or a Put, as in {example}")
