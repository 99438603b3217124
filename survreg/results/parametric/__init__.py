"""The results of parametric models."""
