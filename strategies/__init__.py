"""The built-in strategies, and the online statistics that any plugin can use."""

from eigentape.strategies.online.covariance import Covariance, RollingCovariance
from eigentape.strategies.online.indicators import Indicators
from eigentape.strategies.online.means import RollingMean
from eigentape.strategies.online.risk import RiskEstimate, RiskModel

__all__ = [
    "Covariance",
    "Indicators",
    "RiskEstimate",
    "RiskModel",
    "RollingCovariance",
    "RollingMean",
]
