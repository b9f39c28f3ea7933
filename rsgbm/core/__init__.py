"""The paper: Rémillard and Rubenthaler, arXiv:2309.07121. This folder imports only `rsgbm.base`.

**The problem.** A Markov chain τ with the generator Λ, the *regime*, sets the drift μ and the
volatility σ of the stocks S, and the interest rate r. Write B for the discount factor, and X = BS
for the discounted stocks. We sell a claim that pays Φ(S_T), start with a capital π, and hold φ
shares. Our discounted wealth is then V_t = π + ∫₀ᵗ φ·dX. Which π and φ give the least mean squared
error,

    E[(B_T·Φ(S_T) − V_T)²] ?

The error cannot be made zero: the claim's value jumps when the regime switches, and no stock does.

**The price** (Lemma 3.5). Let ρ = (σσᵀ)⁻¹(μ − r) and ℓ = ρ·(μ − r) in each regime, and let
γ_i(t) = E_i[exp(−∫₀ᵗ ℓ)]. Many measures make X a martingale, and the paper takes the one whose
density has the least variance. Under it the stocks have the drift r, and the chain has the rates
Λ_ij γ_j(t) / γ_i(t), where t is the time to maturity. C is the claim's price under that measure.

**The hedge** (Theorem 4.5). The best capital is C₀, and the best holding is φ = ∇C + G·ρ/X, where
G = BC − V is the discounted error so far.

The code takes six steps. Read them in this order.

1. `measures.rho_of` and `ell_of` compute ρ and ℓ from the model (3.1).
2. `chain.feynman_kac` computes a mean of exp(∫z) over the chain (B.1). With z = −ℓ, that is γ.
3. `fourier.transform` uses step 2 with other z, and divides by γ, to price the powers S_T^θ (D.1).
   `fourier.invert` combines those prices into the exact price C and its delta ∇C (3.21).
4. `chain.tilt` turns γ into the chain's rates under the measure (3.7). With ℓ + r in place of ℓ,
   it gives those of the forward measure, under which a European claim is simulated (3.8).
5. `algorithm_1.advance` draws paths with those rates, and `monte_carlo.discounted_payments` draws
   the stocks and pays the claim on them. The means are a second way to C and ∇C (3.19, 4.6).
6. `strategies.optimal_holding` combines ρ, C, ∇C and the wealth into the hedge φ (4.4). It is given
   the undiscounted wealth V/B, so it computes G/X as (C − V/B)/S.

For a call or a put, `rsgbm.price` gets C from steps 1, 2 and 3, and `rsgbm.optimal_hedge` adds
step 6. `rsgbm.monte_carlo` runs steps 1, 2, 4 and 5. Notebook 0 does all six by hand.

The other files can wait until you need them.

==================================  ========================================================
model, contracts                    The market and the claims (Section 2)
simulation, monte_carlo, payoffs    The stocks given the regimes, and the averages of step 5
state, ledger                       What the hedger knows, and the account with its error G
black_scholes                       The case of one regime (Section 4.1)
nested_simulation                   φ for a payoff that has no exact price
discrete_hedging                    Hedging at n dates, for Table 6
numerics                            Fast and safe arithmetic for steps 2, 3 and 5
paths, results                      The objects that the functions return
rare_paths, gradient_check          Checks that warn when a simulation cannot be trusted
==================================  ========================================================
"""

__all__: list[str] = []
