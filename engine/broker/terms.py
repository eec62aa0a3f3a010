"""The `broker` section of a config."""

from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from eigentape.engine.inputs import NAME_PATTERN
from eigentape.engine.periods import PeriodName
from eigentape.engine.plugin import STRICT

RATES = ("borrow_rate", "cash_rate", "loan_rate", "risk_free_rate")
InputName = Annotated[str, Field(pattern=NAME_PATTERN)]


class Deposit(BaseModel):
    model_config = STRICT

    amount: float = Field(ge=-1e15, le=1e15)  # negative withdraws
    every: PeriodName = "month"


class Terms(BaseModel):
    """Rates are yearly fractions: 0.05 is 5%. Each may be the name of an input."""

    model_config = STRICT

    cash: float = Field(default=1e6, gt=0, le=1e15)
    fill: Literal["next_open", "next_close", "same_close"] = "next_open"
    fractional: bool = False
    commission_bps: float = Field(default=1.0, ge=0, le=1000)
    commission_per_share: float = Field(default=0.0, ge=0)
    commission_minimum: float = Field(default=0.0, ge=0)
    slippage_bps: float = Field(default=2.0, ge=0, le=1000)
    impact_bps: float = Field(default=0.0, ge=0)
    volume_limit: float | None = Field(default=None, gt=0, le=1)
    borrow_rate: Annotated[float, Field(ge=0, le=10)] | InputName = 0.0
    cash_rate: Annotated[float, Field(ge=-1, le=1)] | InputName = 0.0
    loan_rate: Annotated[float, Field(ge=0, le=1)] | InputName = 0.0
    risk_free_rate: Annotated[float, Field(ge=-1, le=1)] | InputName = 0.0
    rebalance_band: float = Field(default=0.0, ge=0, lt=1)
    deposit: Deposit | None = None
    long_only: bool = False
    max_leverage: float = Field(default=1.0, gt=0, le=1000)
    maintenance_margin: float | None = Field(default=None, ge=0, lt=1)
    delist_after: int = Field(default=10, ge=1, le=100_000)

    @field_validator(*RATES, mode="wrap")
    @classmethod
    def _rate(cls, given: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(given)
        except ValidationError as error:
            wish = error.errors()[0]["msg"].split(", unable")[0].removeprefix("Input ")
            raise ValueError(
                f"it {wish} (0.05 is 5% a year) or an input's name, not {given!r:.60}"
            ) from None

    @field_validator("deposit", mode="wrap")
    @classmethod
    def _deposit(cls, given: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(given)
        except ValidationError:
            raise ValueError(
                "write it like {amount: 500, every: month}, where `every` is week, month, quarter "
                "or year"
            ) from None

    @model_validator(mode="after")
    def _margin_fits_leverage(self) -> Self:
        if self.maintenance * self.max_leverage >= 1:
            raise ValueError(
                "maintenance_margin must be under 1 / max_leverage, or a full position would "
                "be liquidated at once"
            )
        return self

    @property
    def maintenance(self) -> float:
        if self.maintenance_margin is None:
            return min(0.25, 0.5 / self.max_leverage)
        return self.maintenance_margin
