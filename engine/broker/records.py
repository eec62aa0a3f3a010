"""An account's state and history, as records that both kernels and NumPy can read.

The paper journal stores these by field name, and the enums by value: add, never renumber.
"""

from enum import IntEnum

from eigentape.engine.jit import Flags, Records, record


class Kind(IntEnum):
    """What an entry records. Those before SPLIT are trades."""

    ORDER = 0
    TARGET = 1
    MARGIN_CALL = 2
    DELISTING = 3
    RUIN = 4
    SPLIT = 5
    DIVIDEND = 6
    INTEREST = 7
    BORROW_FEE = 8


class Outcome(IntEnum):
    """Why an order did not get all that it asked for."""

    FILLED = 0
    BUYING_POWER = 1
    LONG_ONLY = 2
    VOLUME = 3
    REPLACED = 4
    DELISTED = 5
    MARGIN_CALL = 6
    RUINED = 7


ENDINGS = {
    Outcome.FILLED: ("filled", ""),
    Outcome.BUYING_POWER: ("refused", "not enough buying power under max_leverage"),
    Outcome.LONG_ONLY: ("refused", "the account is long-only"),
    Outcome.VOLUME: ("expired", "volume_limit reached; the rest is ordered on the next bar"),
    Outcome.REPLACED: ("cancelled", "replaced by a new target"),
    Outcome.DELISTED: ("cancelled", "the symbol was delisted"),
    Outcome.MARGIN_CALL: ("cancelled", "margin call"),
    Outcome.RUINED: ("cancelled", "the account was ruined"),
}

RULES = record(
    commission_rate="f8",
    commission_per_share="f8",
    commission_minimum="f8",
    slippage_rate="f8",
    impact_rate="f8",
    volume_limit="f8",
    borrow_rate="f8",
    cash_rate="f8",
    loan_rate="f8",
    max_leverage="f8",
    maintenance="f8",
    cost_model="i8",  # the address of a callback, or 0
    fractional="?",
    long_only="?",
)

BALANCE = record(
    time="i8",
    cash="f8",
    equity="f8",
    shorted="f8",
    traded="f8",  # in this bar
    targets_placed="i8",
    next_order="i8",
    entries="i8",  # rows used on each tape
    trips="i8",
    marks="i8",
    targets_pending="?",
    targets_are_weights="?",
    ruined="?",
)

HOLDING = record(
    quantity="f8",
    price="f8",  # the last mark
    target="f8",  # NaN for none
    volume_used="f8",  # in this bar
    planned="f8",  # scratch space of a rebalance
    trip_opened="i8",
    trip_cash="f8",
    trip_shares="f8",
    trip_entry_value="f8",
    trip_exit_value="f8",
    to_liquidate="?",
)

ENTRY = record(
    time="i8",
    placed="i8",
    order="i8",
    symbol="i4",  # -1 for the account as a whole
    kind="i1",
    outcome="i1",
    ordered="f8",
    quantity="f8",  # the change in shares
    price="f8",
    commission="f8",
    slippage="f8",
    cash="f8",  # the change in cash
)

TRIP = record(
    opened="i8",
    closed="i8",
    symbol="i8",
    quantity="f8",
    entry_price="f8",
    exit_price="f8",
    pnl="f8",
)

MARK = record(time="i8", equity="f8", cash="f8", gross="f8", traded="f8")


def are_fills(entries: Records) -> Flags:
    return (entries["kind"] < Kind.SPLIT) & (entries["quantity"] != 0)  # type: ignore[no-any-return]
