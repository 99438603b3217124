"""Published data sets for examples, teaching and tests."""

from survreg.datasets.loading import describe, load, names

__all__ = ["describe", "load", "names"]
