"""The built-in strategies, and the online statistics that any plugin can use."""

from eigentape.strategies.models.indicators import Indicators
from eigentape.strategies.models.online import Covariance, RollingCovariance, RollingMean

__all__ = ["Covariance", "Indicators", "RollingCovariance", "RollingMean"]
