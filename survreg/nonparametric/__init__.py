"""Curves, rank tests, life tables and rates."""
