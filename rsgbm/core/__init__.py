"""The paper: Rémillard and Rubenthaler, arXiv:2309.07121. This folder imports only `rsgbm.base`.

**The problem.** A Markov chain τ with the generator Λ, the *regime*, sets the drift μ and the
volatility σ of the stocks S, and the interest rate r. Write B for the discount factor, and X = BS.
We sell a claim that pays Φ(S_T), start with a capital π, and hold φ shares. Which π and φ give the
least mean squared error,

    E[(B_T·Φ(S_T) − π − ∫₀ᵀ φ·dX)²] ?

The error cannot be made zero: the claim's value jumps when the regime switches, and no stock does.

**The price** (Lemma 3.5). Let ρ = (σσᵀ)⁻¹(μ − r) and ℓ = ρ·(μ − r) in each regime, and let
γ_i(t) = E_i[exp(−∫₀ᵗ ℓ)]. Of all measures under which X is a martingale, the one whose density has
the least variance gives the stocks the drift r, and the chain the rates Λ_ij γ_j(t) / γ_i(t), where
t is the time to maturity. C is the claim's price under that measure.

**The hedge** (Theorem 4.5). Among admissible strategies, which rules out doubling one's bets, the
best capital is C₀ and the best holding is φ = ∇C + (C − V)·ρ/S, where V is the hedger's wealth.

Six short functions are the paper. Each stands at the top of its file. Read them in this order.

1. `measures.rho_of`, with `ell_of` below it, gives ρ and ℓ (3.1).
2. `chain.feynman_kac` gives γ, and every other mean over the chain (B.1).
3. `chain.tilt` gives the chain under the measure (3.7).
4. `algorithm_1.one_path` draws that chain, for the price by simulation (3.19).
5. `fourier.invert` gives the price C exactly (3.21).
6. `strategies.optimal_holding` gives the hedge φ (4.4).

`rsgbm.price` is the door to them: it checks its arguments, and runs 1, 2, 3 and 5. `monte_carlo`
takes step 4 in place of 5, and `optimal_hedge` adds step 6. Notebook 0 does all six by hand.

The other files can wait until you need them.

==================================  ========================================================
model, contracts                    The market and the claims (Section 2)
simulation, monte_carlo, payoffs    Prices given the regimes, their mean, and the deltas (4.6)
state, ledger                       What the hedger knows, and the account V with its error G
black_scholes                       The case of one regime (Section 4.1)
nested_simulation                   φ for a payoff that has no exact price
discrete_hedging                    Hedging at n dates, for Table 6
numerics                            Algorithm 1's last step and the Fourier sum, made fast
paths, results                      The shapes of what is returned
rare_paths, gradient_check          When a simulated number cannot be trusted
==================================  ========================================================
"""

__all__: list[str] = []
