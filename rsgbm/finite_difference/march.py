"""The pricing equation of a `UnitPut`, stepped from expiry to today on given nodes.

At time to maturity t and price y, the values of all regimes solve the paper's (3.20),

    ∂V_i/∂t = a_i y² V_i''/2 + g_i y V_i' − r_i V_i + Σ_j Λ_ij(t) V_j,

where g is the growth of the price and Λ(t) the tilted generator. This is the problem of γV with
the constant generator Λ − D(ℓ), divided by γ beforehand, so that only ratios of γ appear.

Steps are uniform in √t, since the kink of the payoff and the exercise boundary both spread as √t.
The slope ∂V/∂t is that of the cubic through the new values and the last three (BDF3), which leaves
the system in `rsgbm.finite_difference.step` for the new values.

Solving it for all regimes together costs the cube of their number. Where a switch within one step
is unlikely, the term in Λ is extrapolated from the last three steps instead, to the same order,
and the regimes come apart.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.finite_difference.step import plain_step, stencil_for, swept_step
from rsgbm.finite_difference.unit_put import UnitPut

# For each of the points 0, 1 and 2, the product of its differences from the other two.
_LAGRANGE_DENOMINATORS = (2, -1, 2)


@dataclass(frozen=True, eq=False)
class Mesh:
    """The prices y, the steps to the longest maturity, and whether sweeps may solve a step."""

    nodes: Array
    n_steps: int
    swept: bool


class Solution(NamedTuple):
    """V and ∂V/∂t as (strikes, regimes, nodes), and where to exercise as (regimes, nodes)."""

    value: Array
    time_derivative: Array
    exercised: Array


class _Step(NamedTuple):
    """The coefficients of one step. With `past` the last three values, newest first,

    ∂V/∂t ≈ new_weight·V − past_weights·past,    V ≈ extrapolation·past.
    """

    new_weight: float
    past_weights: Array
    extrapolation: Array
    generator: Array


def march(put: UnitPut, mesh: Mesh) -> Iterator[Solution]:
    """The solution at each of the put's maturities.

    A maturity is reached by a step of its own, of a half to one and a half times the usual length,
    which branches off the even steps.
    """
    stencil = stencil_for(put, mesh.nodes)
    shape = (len(put.strikes), *stencil.diagonal.shape)

    def advance(past: Array, step: _Step) -> tuple[Array, Array]:
        known = step.past_weights.dot(past).reshape(shape) + stencil.source
        exercised = stencil.may_exercise
        if mesh.swept or put.american:  # where sweeps cannot be trusted, they still guess well
            switching = step.generator @ step.extrapolation.dot(past).reshape(shape)
            excess, exercised = swept_step(stencil, step.new_weight, known + switching)
        if mesh.swept:
            return excess, exercised
        return plain_step(stencil, step.new_weight, known, step.generator, exercised)

    ends = mesh.n_steps * np.sqrt(put.maturities / put.maturities[-1])
    branches = np.rint(ends - 1).astype(int)
    even = np.arange(branches[-1])
    steps = _steps(put, mesh.n_steps, np.append(even, branches), np.append(even + 1, ends))

    at_expiry = _payoff(put, mesh.nodes)[:, None] - stencil.exercise_value
    past = np.full((3, *shape), at_expiry).reshape(3, -1)  # the last three excesses, newest first
    done = 0
    for branch, last in zip(branches, steps[len(even) :], strict=True):
        for k in range(done, branch):
            excess, _ = advance(past, steps[k])
            past[2], past[1], past[0] = past[1], past[0], excess.ravel()
            if k == 0:  # V is even in √t, which supplies the value one step before the start
                past[2] = past[0]
        done = branch
        excess, exercised = advance(past, last)
        time_derivative = last.new_weight * excess - last.past_weights.dot(past).reshape(shape)
        yield Solution(excess + stencil.exercise_value, time_derivative, exercised)


def _steps(put: UnitPut, n_steps: int, start: Array, end: Array) -> list[_Step]:
    """Steps from `start` to `end` on the scale u = n√(t/T), which even steps advance by one."""
    time = put.maturities[-1] * (end / n_steps) ** 2
    distances = (end - start)[:, None] + np.arange(3)  # back to the last three values
    # Lagrange's weights of those three, in the parabola through them, at the end of the step.
    extrapolation = distances.prod(axis=1, keepdims=True) / (distances * _LAGRANGE_DENOMINATORS)
    # Their weights in the slope of the cubic that also passes through the new value.
    du_dt = end / (2 * time)
    past_weights = extrapolation / distances * du_dt[:, None]
    extrapolation[0], past_weights[0] = [1, 0, 0], [1 / time[0], 0, 0]  # implicit Euler, to start
    new_weight = past_weights.sum(axis=1)  # since a constant has no slope
    generators = put.law.chain.generator_at(time)
    return list(map(_Step, new_weight, past_weights, extrapolation, generators))


def _payoff(put: UnitPut, nodes: Array) -> Array:
    """The mean over a cell around each node, so that it matters little where a strike falls.

    The end nodes have no neighbours in a step, so one that starts at zero stays there.
    """
    strike, inner = put.strikes[:, None], nodes[1:-1]
    half = (nodes[2:] - nodes[:-2]) / 4
    half[0] = half[1]  # the cell that reaches down to y = 0 would span the strike
    rounding = np.maximum(half - np.abs(strike - inner), 0) ** 2 / (4 * half)
    payoff = np.zeros((len(strike), len(nodes)))  # at a barrier, and far out of the money
    payoff[:, 1:-1] = (np.maximum(strike - inner, 0) + rounding) / strike
    payoff[:, 0] = nodes[0] == 0
    return payoff
