"""Models with a hazard for each interval of time."""
