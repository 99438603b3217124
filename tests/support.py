"""Access to the stored R values, the book's printed data and the optional external files."""

import json
import os
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

HERE = Path(__file__).parent


@cache
def reference(name):
    """The values that tests/reference/<name>.R stored."""
    return json.loads((HERE / "reference" / f"{name}.json").read_text(encoding="utf-8"))


def printed(name):
    """A data set printed in Kleinbaum & Klein (2012)."""
    return pd.read_csv(HERE / "data" / f"{name}.csv")


def external_path(name):
    """A file that cannot be shipped; the test is skipped without it."""
    folder = os.environ.get("SURVREG_EXTERNAL_DATA")
    if not folder:
        pytest.skip("SURVREG_EXTERNAL_DATA is not set")
    return Path(folder) / name


def external(name):
    return pd.read_csv(external_path(f"{name}.csv"))


def assert_printed(values, figures):
    """Each value is within one unit of the last digit of its figure, as in "1.509 .410"."""
    for value, figure in zip(values, figures.split(), strict=True):
        unit = 10.0 ** -len(figure.partition(".")[2])
        assert abs(value - float(figure)) <= unit, f"{value} is not {figure}"
