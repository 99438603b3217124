"""The results of piecewise exponential and discrete-time models."""
