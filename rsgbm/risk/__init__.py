"""What a hedge leaves at risk: its least error, its simulated outcomes, and sensitivities."""

__all__: list[str] = []
