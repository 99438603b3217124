"""Regression models: each joins a design to a likelihood."""
