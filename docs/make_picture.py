"""Draw the README's picture: ``python docs/make_picture.py``."""

from pathlib import Path

import survreg as sr

df = sr.datasets.load("remission")
curves = sr.KaplanMeier("Surv(t, d) ~ rx", df).fit()
ax = curves.plot(risk_table=True, median_lines=True, labels={"rx=0": "6-MP", "rx=1": "Placebo"})
ax.set(xlabel="Weeks", ylabel="Still in remission")
ax.figure.savefig(Path(__file__).with_name("remission.png"), dpi=100)
