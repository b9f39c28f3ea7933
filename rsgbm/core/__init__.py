"""The paper: Rémillard and Rubenthaler, arXiv:2309.07121. This folder imports only `rsgbm.base`.

Read notebook 0 first, and then the files in this order.

=================  ============  ===========================================================
File               In the paper  What it holds
=================  ============  ===========================================================
model              Section 2.1   The market: Λ, μ, σ and r
contracts          Section 2.3   What is paid, and when
chain              Section 3.1   Feynman-Kac, and a chain tilted by a penalty
measures           Section 3.2   ρ, ℓ, γ, δ and β, and the market under each measure
algorithm_1        Appendix A    Exact paths of the tilted chain
simulation         Section 2.1   Prices, given the regimes
monte_carlo        Section 3.3   The price as a mean over paths
payoffs            Section 4     What each path says of the price and the delta, by (4.6)
fourier            Section 3.4   The exact price (3.21), from the transform of Appendix D
black_scholes      Section 4.1   The case of one regime
strategies         Section 4     The optimal hedge φ of Theorem 4.5
ledger             Section 4     The hedger's account V, and the error G
nested_simulation  Section 4     φ for a payoff that has no exact price
discrete_hedging   Section 5.2   Hedging at n dates, for Table 6
=================  ============  ===========================================================

The rest holds no mathematics of the paper, and can be skipped.

=================  =========================================================================
paths, results     The shapes of what is returned
rare_paths         When a standard error cannot be trusted
numerics           What makes the formulas fast, and guards them against rounding
=================  =========================================================================
"""
