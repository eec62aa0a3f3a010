"""The contract of a strategy."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from eigentape.engine.broker.orders import Fill
from eigentape.engine.context import Context
from eigentape.engine.plugin import Plugin


class Strategy(Plugin):
    """Subclass this, annotate the parameters and write `on_bars`. Set up state in `on_start`."""

    bars: Literal["daily", "weekly", "monthly"] = "daily"

    if TYPE_CHECKING:
        warmup: Any  # a subclass may make it a number or a property
        """How many of its bars the strategy must see, the current one included, to decide."""
    else:

        @cached_property
        def warmup(self) -> int:
            """How many of its bars the strategy must see, the current one included, to decide."""
            return 0

    def on_start(self, ctx: Context) -> None:
        """Called once, before the first bars. `ctx.symbols` is known."""

    def on_bars(self, ctx: Context) -> None:
        """Called at the close of every bar, during the warm-up too."""
        raise NotImplementedError(f"{type(self).__name__} must define on_bars(self, ctx)")

    def on_fill(self, ctx: Context, fill: Fill) -> None:
        """Called for each fill, once the bar that it happened in has closed."""

    def on_stop(self, ctx: Context) -> None:
        """Called once, after the last bars."""
