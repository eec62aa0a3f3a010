"""Scores, kept up to date as a run goes."""
