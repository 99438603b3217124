"""The results of Cox and conditional logistic models: predictions, residuals and checks."""
