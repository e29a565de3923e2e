"""Each model under other populations, on draws from fixed priors, so that nothing is sampled."""

import sys
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests import small
from zoo import audience, baskets, cli, coviewing, partners
from zoo.cli import keywords
from zoo.partners.checking.fitted import Members
from zoo.partners.density.parameters import Variant
from zoo.partners.density.selection import log_chance_of_finding
from zoo.results.contents import data_of, encode_about
from zoo.sampling.problem import Problem, from_prior

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
BY_INCOME = zoo.Mixture(2, membership=True)
PAIRS = partners.simulate(groups={2: 6}, days=20).table.eval("age = group")
NEW_PAIRS = PAIRS.eval("group = group + 100\nmember = member + 100")
APART = {"taste_segment": [-6.0, 6.0], "taste_scale": 0.5, "homophily": 0.3}


def drawn(model, data, priors, draws=600, **options):
    fit = from_prior(Problem.of(model, data, priors, options), draws, 0)
    facts = zoo.about(fit) | {"approximate": {"settled": True}, "rival_modes": []}  # so that it can be diagnosed
    fit.attrs.update(encode_about(facts))
    return fit


def test_the_command_line_takes_each_form():
    forms = {
        "2": 2,
        "student_t": "student_t",
        '{"segments": 3, "membership": True}': {"segments": 3, "membership": True},
    }
    for model in (baskets.model, coviewing.model, partners.model):
        assert {text: keywords.parse(["--population", text], model)[0]["population"] for text in forms} == forms


def test_partners_new_groups_follow_membership_and_a_new_member_joins_a_known_ones_segment(tmp_path, monkeypatch):
    fit = drawn(partners.model, partners.read(PAIRS, demographics="age"), APART, population=BY_INCOME)
    zoo.save(fit, path := tmp_path / "fit.nc")
    fit = zoo.load(path)
    posterior = fit["posterior"].isel(chain=0)
    is_high = Members(fit, data_of(fit, NEW_PAIRS)).values(np.array([5]))["taste"][..., 0] > 0
    assert (is_high[0] == is_high[1]).all()
    odds = posterior["segment_share"] * np.exp(posterior["membership_slope"][..., 0] * (6 - 3.5))
    chance = (odds.where(posterior["taste_segment"] > 0).sum("segment") / odds.sum("segment")).values
    for some in (chance < 0.4, chance > 0.6):
        assert is_high[0, some].mean() == pytest.approx(chance[some].mean(), abs=0.09)
    joined = PAIRS.assign(member=PAIRS["member"].replace(2, 99))
    known, new = Members(fit, data_of(fit, joined)).values(np.array([0]))["taste"][..., 0]
    assert ((known > 0) == (new > 0)).all() and np.corrcoef(known % 12, new % 12)[0, 1] == pytest.approx(0.3, abs=0.12)

    monkeypatch.setattr(sys, "argv", ["zoo", "segments", str(path), "--output", str(tmp_path / "chances.csv")])
    with pytest.raises(SystemExit, match="0"):
        cli.main()
    written = pd.read_csv(tmp_path / "chances.csv", index_col="member")
    np.testing.assert_allclose(written, posterior["segment_probability"].mean("draw"))


def test_partners_new_members_have_the_tails_of_the_models_own_draws():
    fixed = {"taste_mean": 0, "taste_scale": 1, "homophily": 0, "degrees_of_freedom": 3}
    fit = drawn(partners.model, partners.read(PAIRS), fixed | {"utility_mean": 0}, 3000, population="student_t")
    own = fit["posterior"]["taste"].values[0, :, :2].T
    for rows in (NEW_PAIRS, PAIRS.assign(member=PAIRS["member"].replace(2, 99))):
        new = Members(fit, data_of(fit, rows)).values(np.array([0]))["taste"][..., 0]
        assert stats.kstest(new[1], stats.t(3, 0, 3**-0.5).cdf).pvalue > 0.001
        assert stats.spearmanr(*abs(new))[0] == pytest.approx(stats.spearmanr(*abs(own))[0], abs=0.07)


@pytest.mark.parametrize("family", ["student_t", "mixture"])
def test_the_chance_of_finding_a_pair_is_that_of_simulated_pairs(family):
    data, rng = partners.read(PAIRS, utility="weekend"), np.random.default_rng(0)
    data.record.settings["least_together"] = 3
    sites = {"taste_mean": -2.0, "taste_scale": 1.5, "log_partner_effect_mean": 0.0, "utility_mean": np.zeros(1)}
    if family == "mixture":
        sites |= {"segment_share": np.array([0.7, 0.3]), "taste_segment": np.array([-4.0, 0.0])}
        means, spread = rng.choice([-4, 0], 50_000, p=[0.7, 0.3]), 1.5
    else:
        sites, means, spread = sites | {"degrees_of_freedom": 4.0}, -2, 1.5 * np.sqrt(2 / rng.chisquare(4, 50_000))
    both = stats.logistic.cdf(1 + means + spread * rng.normal(size=(2, 50_000))).prod(axis=0)
    expected = np.log(stats.poisson.sf(2, np.outer(np.bincount(data.group), both)).mean(axis=1)).sum()
    variant = Variant.of(data, "taste", False, False, "equilibrium")
    found = jax.jit(lambda sites: log_chance_of_finding(data, variant, jax.tree.map(jax.numpy.asarray, sites)))(sites)
    assert found == pytest.approx(expected, rel=0.025)


def _families():
    made = coviewing.simulate(households=30, occasions=40, members=["ann", "bo"], genres=["news"], preference_shift=3)
    data = coviewing.read(made.viewing, ["ann", "bo"], made.households, demographics="income")
    return coviewing.model, data, "preference", (made.viewing, made.households), {}


def _shoppers():
    made = baskets.simulate(households=8, trips=8, categories=1, brands=1, specification="extended")
    data = baskets.read(made.trips, made.products, households=made.households, demographics="income")
    return baskets.model, data, "baseline", (made.trips, made.households), {"correlated": False}


@pytest.mark.parametrize("make", [_families, _shoppers])
def test_new_households_come_from_the_segments(make):
    model, data, block, tables, options = make()
    shape = (2, *Problem.of(model, data, None, options).target.reported[f"{block}_mean"])
    priors = {f"{block}_segment": (np.ones(shape).T * [-4, 1]).T, f"{block}_scale": 0.1, f"{block}_slope": 0}
    priors["segment_share"] = dist.Dirichlet(np.full(2, 500.0))
    fit = drawn(model, data, priors, 100, population=BY_INCOME, **options)
    assert fit["posterior"]["membership_term"].values.tolist() == ["income"]
    rows = tuple(table.assign(household=table["household"] + 100) for table in tables)
    own = zoo.Draws(fit, data_of(fit, rows), None).own()[block].values
    own = own[~np.isnan(own)]
    assert np.minimum(abs(own + 4), abs(own - 1)).max() < 0.6 and (own > 0).mean() == pytest.approx(0.5, abs=0.1)


def test_audience_takes_students_t_and_says_why_it_has_no_segments():
    data, options = small.MADE["audience"](40)
    with pytest.raises(zoo.InputError, match="fixes the map"):
        zoo.fit(audience.model, data, population=zoo.Mixture(2), **options)
    fit = drawn(
        audience.model, data, {"degrees_of_freedom": 3, "off_taste_slope": 0}, 200, population="student_t", **options
    )
    strangers = replace(data, viewers=data.viewers + 1000)
    new = zoo.Draws(fit, strangers, None).sites
    noise = (new["off_taste"] / new["off_taste_scale"][:, None]).ravel()
    assert stats.kstest(noise, stats.t(3, 0, 3**-0.5).cdf).pvalue > 0.001
    assert stats.kurtosis(fit["posterior"]["off_taste"].values[0], axis=1).mean() > 1
