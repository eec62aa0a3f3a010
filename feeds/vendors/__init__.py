"""Feeds that download their bars, with a cache and retries."""
