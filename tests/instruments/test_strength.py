"""The first-stage F, on series that persist and on several prices."""

import numpy as np
import pandas as pd
import pytest

import zoo
from benchmarks.recovery import instrument_strength
from zoo.instruments.strength import orderings


@pytest.mark.parametrize(
    "case",
    [
        "unrelated random walks",
        "unrelated, 12 stores that move together",
        "two prices that two costs move alike",
        "two prices that two costs move differently",
    ],
)
def test_only_strong_instruments_pass_where_the_usual_f_is_fooled(case):
    make, is_strong = instrument_strength.CASES[case]
    usual, ours = np.sum([instrument_strength.passes(make(np.random.default_rng(seed))) for seed in range(12)], axis=0)
    assert usual >= 4 and (ours >= 11 if is_strong else ours <= 1)


def test_weeks_follow_each_other_within_a_store_in_the_order_of_their_numbers():
    labels = np.array(sorted(f"{store}, week {week}" for store in "ab" for week in range(1, 13)), dtype=object)
    (ordering,) = orderings(labels)
    before = dict(zip(labels, np.append(labels, None)[ordering.previous], strict=True))
    assert [before[label] for label in ("a, week 10", "b, week 2", "b, week 1")] == ["a, week 9", "b, week 1", None]


def test_prices_in_one_utility_need_an_instrument_each_and_must_not_move_in_step():
    prices, instruments, weeks = instrument_strength.two_prices(np.random.default_rng(0), 0)
    fuel = {"fuel": instruments["fuel"]}
    for alone in (fuel, {"fuel": np.c_[fuel["fuel"], 2 * fuel["fuel"]]}):
        with pytest.raises(zoo.InputError, match="2 prices need as many different instruments, and there are 1"):
            zoo.PriceEquations(prices, alone, markets=weeks)
    assert zoo.PriceEquations(prices, fuel, markets=weeks, together=False).partial_f.min() > 10
    with pytest.raises(zoo.InputError, match="move in step"):
        zoo.PriceEquations(prices | {"b": 2 * prices["a"]}, instruments, markets=weeks)
    apart = {"a": np.where(weeks < 52, prices["a"], np.nan), "b": np.where(weeks < 50, np.nan, prices["b"])}
    with pytest.raises(zoo.InputError, match="2 markets have them all"):
        zoo.PriceEquations(apart, instruments, markets=weeks)


def test_prices_instruments_and_markets_are_matched_by_their_labels():
    rng = np.random.default_rng(0)
    costs = pd.DataFrame(rng.normal(size=(60, 2)), columns=["tea", "coffee"])
    prices = 3 + costs + rng.normal(0, 0.3, (60, 2))
    markets = pd.DataFrame({"store": np.arange(60) // 20, "week": np.arange(60) % 20})
    labels = [f"{store}, {week}" for store, week in markets.to_numpy()]
    expected = zoo.PriceEquations(prices, {"cost": costs.to_numpy()}, markets=labels, together=False)
    shuffled = costs.sample(frac=1, random_state=0)[["coffee", "tea"]]
    found = zoo.PriceEquations(prices, {"cost": shuffled}, markets=markets[::-1], together=False)
    np.testing.assert_allclose(found.partial_f, expected.partial_f)
    alone = zoo.PriceEquations(prices["tea"], shuffled["tea"].rename("cost"), markets=markets)
    assert (
        alone.partial_f == pytest.approx(expected.partial_f[:1])
        and (alone.markets[alone.positions(markets)] == labels).all()
    )
    table = markets.assign(tea=prices["tea"], cost=costs["tea"])
    assert repr(zoo.Markets.read(table, market=["store", "week"], price="tea", instruments="cost")) == repr(alone)
    for wrong, message in (
        (costs.add_prefix("cost of "), "a column for each"),
        (costs.set_axis(range(1, 61)), "index"),
    ):
        with pytest.raises(zoo.InputError, match=message):
            zoo.PriceEquations(prices, {"cost": wrong}, markets=markets)
