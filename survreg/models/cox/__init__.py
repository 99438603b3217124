"""The Cox model with its variants, and conditional logistic regression."""
