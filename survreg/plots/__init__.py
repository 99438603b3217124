"""Plots. Each takes ``ax=`` and returns its Axes."""

from survreg.plots.diagram import follow_up
from survreg.plots.rates import log_rates

__all__ = ["follow_up", "log_rates"]
