import pytest

from rarecli.expressions.syntax.parser import parse, parse_distribution
from rarecli.expressions.syntax.tokens import FormulaError

OTHER_FUNCTIONS = """tan sinh cosh asin acos atan atanh arcsin arctanh cot sec sinc sign sgn log2
    log10 log1p logit exp2 expm1 expit erfc erfi erfinv cbrt isqrt rsqrt argmax cummax cumsum fsum
    mean mod round rand normal_pdf normal_ppf normal_sf lognormal_cdf gammaln"""
OTHER_DISTRIBUTIONS = """loguniform halfnormal truncnormal multinomial negative_binomial invgamma
    beta geometric logistic hyperexponential betabinomial genpareto"""


def complaint(read, name):
    with pytest.raises(FormulaError, match="unknown") as caught:
        read(f"{name}(1)", {})
    return str(caught.value)


@pytest.mark.parametrize("name", OTHER_FUNCTIONS.split())
def test_a_different_function_with_a_similar_name_is_not_suggested(name):
    assert "Did you mean" not in complaint(parse, name)


@pytest.mark.parametrize("name", OTHER_DISTRIBUTIONS.split())
def test_a_different_distribution_with_a_similar_name_is_not_suggested(name):
    assert "Did you mean" not in complaint(parse_distribution, name)


@pytest.mark.parametrize(
    ("read", "name", "meant"),
    [
        (parse, "sqr", "sqrt"),
        (parse, "sqtr", "sqrt"),
        (parse, "squrt", "sqrt"),
        (parse, "flour", "floor"),
        (parse, "maxx", "max"),
        (parse, "EXP", "exp"),
        (parse, "normalCdf", "normal_cdf"),
        (parse, "ln", "log"),
        (parse, "maximum", "max"),
        (parse_distribution, "poison", "poisson"),
        (parse_distribution, "log_normal", "lognormal"),
        (parse_distribution, "gaussian", "normal"),
    ],
)
def test_the_valid_name_is_suggested_for_a_misspelling_or_a_synonym(read, name, meant):
    assert f'Did you mean "{meant}"?' in complaint(read, name)
