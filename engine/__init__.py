"""Bars, the loop, the broker, scoring and the journal. Its public names are in `eigentape`."""

__all__: list[str] = []
