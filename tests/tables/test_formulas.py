import json
import re

import formulaic
import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.formulas import Formula, check_rank
from zoo.tables import open_table

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "age": rng.integers(20, 70, 30),
        "price/oz": rng.uniform(1, 2, 30),
        "region": ["north", "south", "west"] * 10,
        "kids": [0, 1, 1, 2, 0] * 6,
    }
)


def design(text, frame=FRAME, encoding=None):
    return Formula(text).design(open_table(frame, []), encoding)


@pytest.mark.parametrize(
    "text",
    ["1", "age + region", "age * C(region)", "C(kids):age + `price/oz`", "scale(age) + I(age ** 2) + log(age + 1)"],
)
def test_terms_and_values_are_formulaics(text):
    expected = formulaic.model_matrix(text, FRAME)
    assert design(text).terms == tuple(expected.columns)
    np.testing.assert_allclose(design(text).matrix, expected)


def test_new_rows_keep_the_fitted_levels_and_centres():
    text = "center(log(`price/oz`)) + scale(age) * region"
    fitted, south = design(text), (FRAME["region"] == "south").to_numpy()
    again = design(text, FRAME[south], json.loads(json.dumps(fitted.encoding)))
    np.testing.assert_array_equal(again.matrix, fitted.matrix[south])
    with pytest.raises(zoo.InputError, match=r"rows 2, .* column 'region': the level 'east' was not in the fitted"):
        design(text, FRAME.replace("west", "east"), fitted.encoding)


@pytest.mark.parametrize("text", ["print(age)", "I(age.sum())", "{[age][0]}", "log(age, 2)", "I((lambda: age)())"])
def test_only_listed_transforms_run(text):
    with pytest.raises(zoo.InputError, match="cannot be used in a formula"):
        Formula(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age +* kids", "cannot be read"),
        ("y ~ age", "covariates only"),
        ("age - 1", "removes the constant"),
        ("price/oz", "write `price/oz` in backticks"),
        ("log(kids)", r"rows 0, 4, .* column 'kids': log\(kids\) is not a finite number"),
        ("log(region)", "'north' is not a plain, finite number"),
        ("C(age):C(`price/oz`)", "terms is over the limit"),
        ("age + I(age * 0)", r"column 'I\(age \* 0\)': it is 0 in every row"),
        ("age + region + kids + I(1 + age - 2 * kids)", "collinear with 'age', 'kids'"),
    ],
)
def test_bad_formulas(text, message):
    with pytest.raises(zoo.InputError, match=message):
        made = design(text)
        check_rank(open_table(FRAME, []), made.matrix, made.terms, "the utility")


@pytest.mark.parametrize("cells", [["1", "2", "unknown"], ["1%", "2%", "3%"], ["1-", "2-", "3-"]])
def test_damaged_numbers_are_not_taken_for_categories(cells):
    with pytest.raises(zoo.InputError, match="not a plain, finite number"):
        design("age", FRAME.assign(age=cells * 10))


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("age + age**2", "age ** 2"),
        ("age + age^2", "age ** 2"),
        ("age + age:age", "age * age"),
        ("age * age", "age * age"),
        ("log(age)**2 + kids", "log(age) ** 2"),
        ("age - kids", "age - kids"),
        ("region * (age + age**2)", "age ** 2"),
    ],
)
def test_arithmetic_that_a_formula_would_drop_is_refused(text, remedy):
    with pytest.raises(zoo.InputError, match=re.escape(f"write I({remedy})")):
        design(text)


@pytest.mark.parametrize("text", ["(age + kids)**2", "age * kids - kids", "age + age", "age + age:kids + age * kids"])
def test_operators_that_do_something_are_taken(text):
    assert design(text).terms == tuple(formulaic.model_matrix(text, FRAME).columns)


def test_a_saved_formula_keeps_the_terms_that_it_had():
    assert design("age + age**2", encoding=design("age").encoding).terms == ("Intercept", "age")
