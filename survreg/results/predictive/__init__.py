"""What parametric and rate results share: predictions from a hazard known in full."""
