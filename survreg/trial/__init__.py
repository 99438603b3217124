"""Plan a two-arm survival trial: events, power and subjects, and a check by simulation."""

from survreg.trial.design import TrialDesign
from survreg.trial.formulas import events, power
from survreg.trial.simulation import simulate
from survreg.trial.sizing import sample_size

__all__ = ["TrialDesign", "events", "power", "sample_size", "simulate"]
