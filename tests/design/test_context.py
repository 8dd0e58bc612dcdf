"""Where `context` meets the columns, `given`, and the arguments that are expressions."""

import numpy as np
import pytest

from mixedscore import DataError, FormulaError
from tests.design.helpers import build, simulated, warnings_of

FRAME = simulated()


@pytest.mark.parametrize("dtype", ["int8", "uint8", "uint64", "Int8", "UInt8", "float16"])
def test_a_function_of_a_narrow_column_does_not_overflow(dtype):
    data = FRAME.assign(age=(40 * FRAME.t).astype(dtype))
    design = build("y ~ 0 + cube(age) + (1 | g)", data, context={"cube": lambda x: (x - 50) ** 3})
    np.testing.assert_array_equal(design.fixed[:, 0], (40 * FRAME.t - 50) ** 3)


def test_a_function_may_return_an_arrow_dictionary():
    pa = pytest.importorskip("pyarrow")
    context = {"own": lambda t: pa.DictionaryArray.from_arrays(t % 2, ["z", "a"])}
    assert build("y ~ own(t) + (1 | g)", FRAME, context=context).fixed_names[1] == "own(t)a"


@pytest.mark.parametrize("term", ["I(x > t)", "I(t == g)", "own(x, t)"])
def test_a_constant_hidden_by_a_column_is_reported(term):
    formula, own = f"y ~ {term} + (1 | g)", {"own": np.add}
    design = build(formula, FRAME, context={"t": 1, **own})
    assert "t is a column of the data, which is used, and also 1" in warnings_of(design)
    np.testing.assert_array_equal(design.fixed, build(formula, FRAME, context=own).fixed)
    assert not warnings_of(build(formula, FRAME, context={"t": FRAME.t.to_numpy(), **own}))


def test_a_column_right_of_in_is_not_replaced_by_a_constant():
    with pytest.raises(FormulaError, match="t is a column"):
        build("y ~ I(g %in% t) + (1 | g)", FRAME, context={"t": [1, 2]})


def test_numpy_in_context_gives_its_other_functions():
    data = FRAME.assign(x=FRAME.x.mask(FRAME.index == 0))
    formula = "y ~ 0 + np.cumsum(t) + np.greater(x, 0) + (1 | g)"
    design = build(formula, data, context={"np": np})
    np.testing.assert_array_equal(design.fixed[:, 0], FRAME.t.cumsum()[1:])


@pytest.mark.parametrize("start", ["", "y ~ x + "])
def test_given_reads_a_structures_option(start):
    formula, given = "y ~ x + (1 | t) + rr(0 + f | g, d = k)", start + "rr(0 + f | g, d = k)"
    (kept,) = build(formula, FRAME, given=given, context={"k": 2}).kept
    assert kept.options == {"d": 2}


@pytest.mark.parametrize(
    ("text", "name"), [("log(xx)", "xx"), ("1 / xx", "xx"), ("Dose (mg)", r"Dose \(mg\)")]
)
def test_a_misspelt_column_in_an_offset_is_named(text, name):
    with pytest.raises(DataError, match=f"Column '{name}' is not"):
        build("y ~ (1 | g)", FRAME, offset=text)
