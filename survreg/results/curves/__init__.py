"""Curves over time, from data or from a model: their records, measures and tables."""
