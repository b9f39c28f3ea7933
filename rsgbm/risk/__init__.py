"""What a hedge leaves at risk: its least error, its simulated outcomes, and sensitivities."""
