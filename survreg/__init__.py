"""Survival analysis from R-style formulas, with statsmodels-style results."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": "SurvregError FormulaError DataError SurvregWarning ConvergenceWarning DataWarning",
    "results.hypothesis": "HypothesisTest",
    "results.summary": "Summary",
    "results.curves": "Curves",
    "results.comparison": "lr_test anova compare",
    "results.storage": "load",
    "models.cox": "CoxPH",
    "models.time_scales": "compare_time_scales",
    "models.conditional_logit": "ConditionalLogit",
    "models.parametric": "Parametric",
    "models.families": "compare_families",
    "models.piecewise": "PiecewiseExponential",
    "models.discrete": "DiscreteTime",
    "models.recurrent": "RecurrentCox",
    "models.cause_specific": "CauseSpecificCox",
    "models.lunn_mcneil": "LunnMcNeil",
    "models.fine_gray": "FineGray",
    "nonparametric.kaplan_meier": "KaplanMeier NelsonAalen",
    "nonparametric.turnbull": "Turnbull",
    "nonparametric.logrank": "logrank_test pairwise_logrank",
    "nonparametric.describe": "describe",
    "nonparametric.life_table": "life_table",
    "nonparametric.rates": "rates compare_rates",
    "nonparametric.matched_pairs": "matched_pairs",
    "nonparametric.aalen_johansen": "AalenJohansen",
    "nonparametric.gray": "gray_test",
    "nonparametric.pepe_mori": "pepe_mori_test",
    "nonparametric.recurrent": "event_curves mean_cumulative",
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "plots", "reshape", "trial"):
        return import_module(f"survreg.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"survreg.{home}"), name)
    raise AttributeError(f"module 'survreg' has no attribute {name!r}")
