"""The simulated broker: an account per strategy."""
