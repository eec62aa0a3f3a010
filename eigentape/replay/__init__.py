"""A run from a config, and the `Result` that it gives back."""
