"""Change the layout of survival data."""
