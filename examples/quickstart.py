"""Fit an extended Cox model to the remission data, and test its time-dependent term."""

import survreg as sr

df = sr.datasets.load("remission")
reduced = sr.CoxPH("Surv(t, d) ~ rx + logwbc + strata(sex)", df).fit()
full = sr.CoxPH("Surv(t, d) ~ rx + logwbc + strata(sex) + tt(rx)", df).fit()
print(full.summary())
print()
print(sr.lr_test(reduced, full))
