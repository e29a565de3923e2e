"""The likelihood and the simulator, against outcomes written out one by one."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logsumexp

from tests.coviewing.helpers import by_household, copies_watching, log_chances
from zoo import coviewing
from zoo.coviewing.density.rivals import probit_log_probs

pytestmark = pytest.mark.usefixtures("x64")
rng = np.random.default_rng(0)


def parameters(members, genres, spread=1.0):
    rows = {"preference": members, "habit": members, "interaction": members * (members - 1) // 2}
    return {name: spread * rng.normal(size=(count, genres)) for name, count in rows.items()}


def enumerated(own, last, present):
    """{(genre, audience): log probability}"""
    pairs = list(itertools.combinations(range(len(last)), 2))
    weights = {(-1, ()): 0.0}
    for genre, size in itertools.product(range(own["habit"].shape[1]), range(1, len(present) + 1)):
        for audience in itertools.combinations(present, size):
            alone = sum(own["preference"][j, genre] + own["habit"][j, genre] * (last[j] == genre) for j in audience)
            together = sum(own["interaction"][pairs.index(pair), genre] for pair in itertools.combinations(audience, 2))
            weights[genre, audience] = alone + together
    total = logsumexp(list(weights.values()))
    return {outcome: weight - total for outcome, weight in weights.items()}


@pytest.mark.parametrize("members", [2, 3, 4, 5])
def test_probabilities_equal_enumeration_and_the_conditionals(members):
    own, last = parameters(members, 3), rng.integers(-1, 3, members)
    table = np.exp(log_chances({name: value[None] for name, value in own.items()}, last, [True] * members)[0])
    for (genre, audience), expected in enumerated(own, last, range(members)).items():
        assert table[sum(2**j for j in audience), max(genre, 0)] == pytest.approx(np.exp(expected))
    assert table.sum() == pytest.approx(1) and not table[0, 1:].any()  # no place is left for two genres at once: 9b
    together = np.zeros((members, members, 3))
    together[np.triu_indices(members, 1)] = own["interaction"]
    together += together.swapaxes(0, 1).copy()
    for j in range(members):
        utility = own["preference"][j] + own["habit"][j] * (last[j] == np.arange(3))
        alone = table[2**j] / (table[0, 0] + table[2**j].sum())
        np.testing.assert_allclose(alone, np.exp(utility) / (1 + np.exp(utility).sum()))  # 9c
        for others in (each for each in range(1, 2**members) if not each >> j & 1):
            pull = sum(together[j, i] for i in range(members) if others >> i & 1)
            np.testing.assert_allclose(
                table[others + 2**j] / (table[others + 2**j] + table[others]), expit(utility + pull)
            )  # 9a


@pytest.mark.parametrize(
    ("members", "reading", "spread"),
    [(2, "period", 1), (3, "viewing", 1), (3, "viewing", 30), (4, "period", 1), (5, "viewing", 1)],
)
def test_the_counted_likelihood_equals_going_row_by_row(members, reading, spread):
    names, rows, expected = [f"m{j}" for j in range(members)], [], 0.0
    each, timing = [parameters(members, 3, spread) for _ in range(2)], rng.normal(size=(1, members, 3))
    for home, (own, present) in enumerate(zip(each, [range(members), range(1, members)], strict=True)):
        last = [-1] * members
        for occasion in range(60):
            late = occasion % 2
            last = [-1] * members if reading == "period" and occasion % 10 == 0 else last
            options = enumerated(own | {"preference": own["preference"] + (late - 0.5) * timing[0]}, last, present)
            genre, audience = list(options)[rng.integers(len(options)) * (rng.random() < 0.7)]
            expected += options[genre, audience]
            flags = {names[j]: int(j in audience) for j in present}
            rows.append(
                {
                    "household": home,
                    "day": occasion // 10,
                    "occasion": occasion % 10,
                    "late": late,
                    "genre": ["a", "b", "c", None][genre],
                }
                | flags
            )
            last = [genre if j in audience else last[j] if reading == "viewing" else -1 for j in range(members)]
    data = coviewing.read(pd.DataFrame(rows).sample(frac=1, random_state=0), names, day="day", covariates="late")
    point = {name: np.stack([each[home][name] for home in range(2)], axis=-1) for name in each[0]} | {"timing": timing}
    function = jax.jit(jax.value_and_grad(lambda point: by_household(data, point, reading).sum()))
    value, gradient = function(point)
    assert value == pytest.approx(expected, rel=1e-10)
    for name in point:
        step = 1e-5 * rng.normal(size=point[name].shape)
        difference = function(point | {name: point[name] + step})[0] - function(point | {name: point[name] - step})[0]
        assert 2 * np.vdot(gradient[name], step) == pytest.approx(float(difference), rel=1e-5)


def test_viewers_draw_from_those_chances_and_remember():
    own, size = parameters(2, 2), 200_000
    watch = copies_watching(own, [-1, -1], size)
    first, second, third = (watch(rng)[:, 0].T for _ in range(3))
    after = (first == [1, 1]).all(axis=1) & (second[:, 0] % 2 == 0)  # member 0 watched genre 1, then rested
    for rows, last in ((first, [-1, -1]), (third[after & (second[:, 0] == 0)], [1, -1])):
        for (genre, audience), expected in enumerated(own, last, range(2)).items():
            share = (rows == [sum(2**j for j in audience), genre]).all(axis=1).mean()
            assert share == pytest.approx(np.exp(expected), abs=2 / np.sqrt(len(rows)))


def test_the_probit_equals_simulated_shocks():
    propensity, loading, present = (
        np.array([-1.0, 0.3, 0.0, -2.0]),
        np.array([0.9, -0.4, 0.7, 0.95]),
        np.array([1, 1, 0, 1], bool),
    )
    watches = (
        propensity + rng.multivariate_normal(np.zeros(4), np.outer(loading, loading) + np.diag(1 - loading**2), 10**6)
        > 0
    ) & present
    seen = np.bincount(watches @ 2 ** np.arange(4), minlength=16) / 10**6
    possible = np.arange(16) & 4 == 0
    function = jax.jit(probit_log_probs)
    np.testing.assert_allclose(np.exp(function(propensity, loading, present))[possible], seen[possible], atol=0.002)
    for point in (propensity, 15 * propensity):
        differences = [
            (function(point + h, loading, present) - function(point - h, loading, present)) / 2e-6
            for h in 1e-6 * np.eye(4)
        ]
        np.testing.assert_allclose(
            jax.jacobian(function)(point, loading, present), np.transpose(differences), rtol=1e-5, atol=1e-6
        )
