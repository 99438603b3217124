"""Printed output: numbers, the lines of a regression summary, and the renderer."""
