"""Saved fits: what a file holds, and its container."""
