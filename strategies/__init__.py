"""The built-in strategies, and the online statistics that any plugin can use."""

from eigentape.strategies.online.covariance import Covariance, RollingCovariance
from eigentape.strategies.online.indicators import Indicators
from eigentape.strategies.online.means import RollingMean

__all__ = ["Covariance", "Indicators", "RollingCovariance", "RollingMean"]
