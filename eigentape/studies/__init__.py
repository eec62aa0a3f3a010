"""The papers' experiments, rerun with the strategies' own models."""
