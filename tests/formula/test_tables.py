from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from survreg import DataError, DataWarning, FormulaError, SurvregError
from survreg.formula import as_pandas, column
from tests.formula.helpers import build, cohort

FORMULA = "Surv(t, d) ~ center(x) * g + C(k) + flag + I(z > 9) + strata(sex)"
DF = cohort()
HOLES = DF.astype({"flag": object})
for row, name in enumerate(["x", "g", "k", "flag", "z", "sex", "d", "t"]):
    HOLES[name] = HOLES[name].mask(HOLES.index == 2 * row)
LISTS = {name: [None if pd.isna(v) else v for v in HOLES[name]] for name in HOLES}

STORAGE = {
    "numpy": lambda: HOLES,
    "nullable": HOLES.convert_dtypes,
    "arrow types": lambda: pa.table(LISTS).to_pandas(types_mapper=pd.ArrowDtype),
    "object": lambda: HOLES.astype(object),
    "object with NA": lambda: HOLES.convert_dtypes().astype(object),
    "categorical": lambda: HOLES.astype(dict.fromkeys(["g", "sex", "k", "d"], "category")),
    "duplicate index": lambda: HOLES.set_axis([1, 2] * 30),
    "dict": lambda: LISTS,
    "dict of Series": lambda: dict(HOLES.items()),
    "polars": lambda: pl.DataFrame(LISTS),
    "polars NaN": lambda: pl.DataFrame(LISTS).with_columns(pl.col("x").fill_null(np.nan)),
    "polars categorical": lambda: pl.DataFrame(LISTS).cast({"g": pl.Categorical}),
    "arrow": lambda: pa.table(LISTS),
    "arrow dictionary": lambda: pa.table(LISTS | {"g": pa.array(LISTS["g"]).dictionary_encode()}),
    "pandas dictionary": lambda: STORAGE["arrow dictionary"]().to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "dict of others": lambda: LISTS | {"x": pl.Series(LISTS["x"]), "g": pa.array(LISTS["g"])},
}


@pytest.mark.parametrize("storage", STORAGE)
def test_every_storage_gives_the_same_design(storage):
    expected, data = build(FORMULA, DF.drop(range(0, 16, 2))), STORAGE[storage]()
    for design in (build(FORMULA, data), build(FORMULA, as_pandas(data))):
        assert design.encoder.names == expected.encoder.names
        assert design.strata.labels == expected.strata.labels
        assert design.dropped == {f"missing {name}": 1 for name in DF}
        assert_array_equal(design.rows, expected.row_labels)
        assert_array_equal(design.X, expected.X)
        assert_array_equal(design.response.event, expected.response.event)
    assert_allclose(expected.encoder.encode(data).X[expected.row_labels], expected.X)


def test_declared_orders_are_kept():
    ordered = DF.assign(g=pd.Categorical(DF.g, ["c", "unused", "a", "b"]))
    enum = pl.DataFrame(DF.to_dict("list")).cast({"g": pl.Enum(["c", "a", "b"])})
    for data in (ordered, pa.Table.from_pandas(ordered), enum):
        assert build("Surv(t, d) ~ g", data).encoder.names == ("g[T.a]", "g[T.b]")
    with pytest.warns(DataWarning, match="first level of g, 'c'.*reference is 'a'"):
        assert build("Surv(t, d) ~ g", ordered[ordered.g != "c"]).encoder.names == ("g[T.b]",)


def test_unusual_column_types():
    data = pd.DataFrame({"t": [Decimal("1.5"), Decimal(2)], "a": np.int8([100, 1])})
    data["id"], data["bin"], data["raw"] = [2**60, 2**60 + 1], pd.cut([1, 9], 2), [b"u", b"v"]
    design = build("Surv(t) ~ a:I(a) + bin + raw + cluster(id)", data)
    assert design.X.tolist() == [[0, 0, 10_000], [1, 1, 1]]
    assert design.encoder.names[1] == "raw[T.v]"
    assert len(design.cluster) == 2
    assert design.encoder.encode(data.iloc[1]).X.tolist() == [[1, 1, 1]]


def test_dates_of_every_library():
    entry = pd.Series(pd.to_datetime(["2020-01-01", "2020-03-01", None]))
    data = pd.DataFrame({"a": entry, "b": entry + pd.Timedelta(days=40), "s": entry - entry[0]})
    zoned = data.assign(a=data.a.dt.tz_localize("UTC"), b=data.b.dt.date)
    table = pa.Table.from_pandas(zoned)
    for given in (
        data,
        zoned,
        table,
        pl.from_arrow(table),
        table.to_pandas(types_mapper=pd.ArrowDtype),
    ):
        design = build("Surv(b - a) ~ s + a.dt.month", given)
        assert design.response.stop.tolist() == [40, 40]
        assert design.encoder.encode(design.frame).X.tolist() == [[0, 1], [60, 3]]
    with pytest.raises(DataError, match="date is not a number"):
        build("Surv(s) ~ a", data)


def test_nothing_is_shared_with_the_caller():
    data = {name: np.array(DF[name], dtype=float) for name in ("t", "d", "x", "z", "k")}
    design = build("Surv(t, d) ~ x + log(z) + offset(z)", data, weights="k", keep=["t"])
    encoded = design.encoder.encode(data, response=True)
    ours = [design.X, design.offset, design.weights, design.response.stop, *design.frame.values()]
    ours += [encoded.X, encoded.offset, encoded.response.stop, *encoded.frame.values()]
    assert not any(np.shares_memory(a, b) for a in ours for b in data.values())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pl.DataFrame(LISTS).lazy(), "collect"),
        (DF.to_numpy(), "not ndarray"),
        (None, "not NoneType"),
        (DF.iloc[:0], "no rows"),
        ({"t": [1, 2], "x": [1]}, "one length"),
        ({"t": DF.t, "x": DF.x[::-1]}, "different indexes"),
        ({"t": [1, 2], "x": np.eye(2)}, "one-dimensional"),
        ({"t": [1, 2], "x": [[1], [2]]}, "one number or label"),
        ({"t": [1, 2], "x": [1j, 2]}, "complex"),
        ({"t": [1, 2], "x": [None, None]}, "No row is left.*missing x: 2"),
        ({"t": [1, 2], "x": [1, np.inf]}, "x is infinite in row 1"),
        (DF[["t", "x", "x"]], "more than one column named 'x'"),
    ],
)
def test_bad_tables(data, message):
    with pytest.raises(DataError, match=message):
        build("Surv(t) ~ x", data)


def test_dask_is_refused():
    dd = pytest.importorskip("dask.dataframe")
    with pytest.raises(DataError, match="Dask"):
        build("Surv(t) ~ x", dd.from_pandas(DF, npartitions=2))


def test_as_pandas_and_column():
    assert as_pandas(DF) is DF
    assert as_pandas(pl.DataFrame({"k": [1, None]})).k.dtype == "Int64"
    assert column(pa.table(LISTS), "g").name == "g"
    with pytest.raises(FormulaError, match="Did you mean 'sex'"):
        column(DF, "SEX")
    with pytest.raises(FormulaError, match="reset_index"):
        column(DF.set_index("k"), "k")


def test_one_mask_covers_every_part():
    design = build(
        "Surv(t, d) ~ tt(x) + strata(sex) + cluster(g) + offset(z)",
        HOLES,
        weights="k",
        keep=["flag"],
    )
    assert design.rows.tolist() == [row for row in range(60) if row >= 16 or row % 2]
    assert_array_equal(design.weights, DF.k[design.rows])
    with pytest.raises(DataError, match=r"g is missing in row 2\. "):
        build("Surv(z) ~ g", HOLES.assign(z=1), missing="raise")
    with pytest.raises(SurvregError, match="'drop', 'raise'"):
        build("Surv(t) ~ g", DF, missing="none")


@pytest.mark.parametrize(
    "right",
    [
        "is.na(x) + ifelse(is.na(x), 0, x)",
        "x.isna() + x.fillna(0)",
        "I(!pd.notna(x)) + np.nan_to_num(x)",
    ],
)
def test_terms_that_handle_missing_values_keep_the_rows(right):
    design = build(f"Surv(t) ~ {right}", {"t": [1, 2], "x": [np.nan, 3]})
    assert design.X.tolist() == [[1, 0], [0, 3]]


def test_undefined_values_are_dropped_aloud():
    with pytest.warns(DataWarning, match=r"center\(log\(x\)\) is undefined in rows"):
        design = build("Surv(t, d) ~ center(log(x))", DF)
    logs = np.log(DF.x[DF.x > 0])
    assert_allclose(design.X[:, 0], logs - logs.mean())
    assert_array_equal(design.response.grid.times, np.unique(DF.t[DF.x > 0]))
    with pytest.warns(DataWarning, match="undefined in row "):
        assert len(build("Surv(t, d) ~ cut(x, quantile(x))", DF)) == 59
    with pytest.raises(DataError, match="undefined"):
        build("Surv(t, d) ~ log(x)", DF, missing="raise")
    with pytest.raises(DataError, match="infinite in row 0"):
        build("Surv(t, d) ~ ns(x, 3)", DF.assign(x=DF.x.mask(DF.index == 0, np.inf)))


def test_weights():
    design = build("Surv(t, d) ~ x", DF, weights=DF.z, freq_weights=list(DF.k - 1))
    assert design.dropped == {"weight 0": (DF.k == 1).sum()}
    assert_allclose(design.total_weights, (DF.z * (DF.k - 1))[DF.k > 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": "x"}, "weight x is negative in rows"),
        ({"weights": np.full(60, np.inf)}, "infinite"),
        ({"weights": "g"}, "numbers are needed"),
        ({"weights": [1, 2]}, "each of the 60 rows"),
        ({"weights": 2}, "each of the 60 rows"),
        ({"weights": DF.z[::-1]}, "index differs"),
        ({"freq_weights": "z"}, "not a whole number"),
    ],
)
def test_bad_weights(arguments, message):
    with pytest.raises(DataError, match=message):
        build("Surv(t, d) ~ x", DF, **arguments)
