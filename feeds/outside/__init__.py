"""What a run knows beside its prices: its inputs and its universe."""
