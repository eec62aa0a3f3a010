"""Sweeps and audits: many runs over one set of bars."""
