from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from survreg import DataWarning
from tests.formula.helpers import build
from tests.support import reference

R = reference("formula")
DATA = pd.DataFrame(R["data"]).assign(t=1)


@pytest.mark.parametrize("right", R["cases"])
def test_model_matrix(right):
    case, design = R["cases"][right], build(f"Surv(t) ~ {right}", DATA)
    np.testing.assert_allclose(design.X, case["X"], rtol=1e-11, atol=1e-12)
    if "levels" in case:
        levels = next(iter(design.encoder.factor_levels.values()))
        assert list(map(str, levels)) == [label.replace(" Inf", "Inf") for label in case["levels"]]
    if "new" in case:
        outside = pytest.warns(DataWarning, match="outside its boundary")
        with outside if right.startswith("bs") else nullcontext():
            new = design.encoder.encode(R["new"])
        np.testing.assert_allclose(new.X, case["new"], rtol=1e-11, atol=1e-12)
