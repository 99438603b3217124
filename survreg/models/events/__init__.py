"""Models for competing risks and recurrent events, built on the Cox engine."""
