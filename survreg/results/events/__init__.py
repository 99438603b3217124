"""The results of models for competing risks and recurrent events."""
