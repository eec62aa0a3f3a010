"""The names of the strategies in a config as the journal records it."""

from typing import Any


def strategies_in(recorded: dict[str, Any]) -> list[str]:
    keys = (
        key for key in recorded["values"] if key.startswith("strategies.") and key.endswith(".type")
    )
    return [key.removeprefix("strategies.").removesuffix(".type") for key in keys]


def top_level_strategies(recorded: dict[str, Any]) -> list[str]:
    """Without the parts of blends. A slash alone proves nothing: a benchmark may be BTC/USDT."""
    names = strategies_in(recorded)
    parts = {
        f"{name}/{part}"
        for name in names
        if isinstance(own := recorded["values"].get(f"strategies.{name}.of"), list)
        for part in own
    }
    return [name for name in names if name not in parts]
