import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from robustcli.grammar.goals import ExpressionError, Names, parse_constraints, parse_criterion
from robustcli.problem.expressions import differentiate, evaluate
from robustcli.problem.moments import REDUCTIONS, reduce, sensitivities
from robustcli.problem.statistics import Statistic
from robustcli.sampling.weighted import Scenarios

NAMES = Names(("s", "S", "lead time", "e"), ("a",), ("cost", "fill-rate"))
VALUES = {
    "s": 2.0,
    "S": 5.0,
    "e": 3.0,
    "lead time": 7.0,
    Statistic("mean", "cost"): 10.0,
    Statistic("std", "cost"): 4.0,
    Statistic("var", "fill-rate"): 0.5,
}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("mean(cost) + 2 * std( cost )", 18),
        ("S - s - 1", 2),
        ("S / s / 2", 1.25),
        ("-s ** 2", -4),
        ("s ^ 3 ^ 2", 512),
        ("2 ** -s", 0.25),
        ("(S-s)*lead time", 21),
        ("var(fill-rate) * 1e1 + .5 + e", 8.5),
    ],
)
def test_arithmetic(text, value):
    assert evaluate(parse_criterion(text, NAMES).expression, VALUES) == value


def test_constraints_are_brought_to_one_form():
    def parsed(text):
        return [str(constraint) for constraint in parse_constraints(text, NAMES)]

    assert parsed("2 * 50 >= std(cost)") == ["std(cost) <= 100"]
    assert parsed("S >= s + 10") == ["S - (s + 10) >= 0"]
    assert parsed("1 <= s <= 4") == ["s >= 1", "s <= 4"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('x') <= 1", "is not a statistic"),
        ("s.real <= 1", 'unexpected "."'),
        ("mean(cost)[0] <= 1", 'unexpected "\\["'),
        ("sdt(cost) <= 1", 'did you mean "std"'),
        ("std(Cost) <= 1", 'did you mean "cost"'),
        ("cost <= 1", "use a statistic"),
        ("a <= 1", "is environmental"),
        ("std(cost) < 1", "write <= or >="),
        ("std(cost) <= 8,250", "write decimals with a point"),
        ("std(cost)", "needs <= or >="),
        ("1 <= 2", "compares two numbers"),
        ("s <= 1 / 0", "not a finite number"),
        ("(s <= 1", "unexpected"),
        ("(" * 100 + "s" + ")" * 100 + " <= 1", "limit"),
        ("s + " * 5000 + "s <= 1", "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_what_lies_outside_the_grammar_is_refused(text, cause):
    with pytest.raises(ExpressionError, match=cause):
        parse_constraints(text, NAMES)


def test_an_equality_is_two_limits_on_decisions():
    assert list(map(str, parse_constraints("s + S == 1", NAMES))) == ["s + S <= 1", "s + S >= 1"]
    assert list(map(str, parse_constraints("1 == s", NAMES))) == ["s <= 1", "s >= 1"]
    with pytest.raises(ExpressionError, match="== is for decisions alone"):
        parse_constraints("s == mean(cost)", NAMES)


def test_a_property_of_a_decision_is_a_plain_name():
    properties = (("price", "metal"), ("grip", "road"))
    names = Names(("metal", "w"), ("road",), ("cost",), ("metal", "road"), properties)
    assert evaluate(parse_criterion("price * w", names).expression, {"price": 2, "w": 3}) == 6
    for text, cause in [
        ("metal", "is a category.*such as price"),
        ("grip", "is environmental"),
        ("prize", 'did you mean "price"'),
    ]:
        with pytest.raises(ExpressionError, match=cause):
            parse_criterion(text, names)


terms = st.recursive(
    st.sampled_from(["s", "S", "1.5", "mean(cost)"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("({} / (1 + {} ^ 2))".format, inner, inner),
        st.builds("s ^ ({} / (99 + {} ^ 2))".format, inner, st.just("mean(cost)")),
    ),
    max_leaves=5,
)


@given(terms)
def test_gradients_match_complex_step_derivatives(text):
    expression = parse_criterion(text, NAMES).expression
    directions = dict(zip(VALUES, np.eye(len(VALUES)), strict=True))
    stepped = {symbol: value + 1e-20j * directions[symbol] for symbol, value in VALUES.items()}
    expected = evaluate(expression, stepped).imag / 1e-20
    np.testing.assert_allclose(
        differentiate(expression, VALUES, directions)[1], expected, atol=1e-9
    )


def test_statistics_on_numbers_one_can_check_in_the_head():
    rule = Scenarios(np.empty((2, 0)), np.array([0.8, 0.2]))
    sample = Scenarios(np.empty((3, 0)), np.full(3, 1 / 3), sample_size=3)
    np.testing.assert_allclose(reduce(list(REDUCTIONS), np.array([0.0, 5.0]), rule), [1, 2, 4])
    np.testing.assert_allclose(reduce(list(REDUCTIONS), np.array([1.0, 4, 7]), sample), [4, 3, 9])


@given(st.integers(0, 999), st.sampled_from([0, 6]))
def test_sensitivities_match_differences(seed, sample_size):
    rng, kinds = np.random.default_rng(seed), list(REDUCTIONS)
    values, steps = rng.normal(size=6), 1e-6 * np.eye(6)
    scenarios = Scenarios(np.empty((6, 0)), rng.dirichlet(np.ones(6)), sample_size)
    change = reduce(kinds, values + steps, scenarios) - reduce(kinds, values - steps, scenarios)
    np.testing.assert_allclose(sensitivities(kinds, values, scenarios), change.T / 2e-6, atol=1e-7)
