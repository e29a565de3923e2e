import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numpyro.infer import Predictive
from scipy.special import softmax

import zoo
from tests.coviewing.helpers import log_chances
from tests.fits import assert_recovered, factor_at, first_draw, prior_draws
from zoo import coviewing
from zoo.sampling.target import Target

pytestmark = pytest.mark.filterwarnings("ignore:Pareto k")
SAMPLE, MEMBERS, GENRES = ["chain", "draw"], ["father", "mother", "child"], ["news", "talk"]
VIEWING, HOMES, TRUTH = coviewing.simulate(0, households=40, occasions=2000, genres=GENRES, income_effect=0.6)
LENGTHS = np.r_[1, 2, 2000, [400] * 37]
VIEWING = VIEWING[VIEWING["occasion"] <= LENGTHS[VIEWING["household"] - 1]]
for label, genre in ((39, "news"), (40, "talk")):  # two of opposite taste
    own = VIEWING["household"] == label
    VIEWING.loc[own & VIEWING["genre"].notna(), "genre"] = genre
DATA = coviewing.read(VIEWING, households=HOMES, demographics={"preference": "income"})
PAPER = {"specification": "paper"}
EARLIER, LATER = coviewing.hold_out(DATA)


@pytest.fixture(scope="module")
def fit(quick_fit):
    return quick_fit(coviewing.model, EARLIER, draws=200, **PAPER)


def test_the_truth_is_recovered(fit):
    posterior = fit["posterior"]
    names = "preference_mean", "habit_mean", "interaction_mean", "preference_scale", "habit_scale"
    assert_recovered(posterior, TRUTH, names, prior_draws(coviewing.model, EARLIER, **PAPER))
    assert posterior["preference_mean"].std(SAMPLE).max() < 0.5
    assert posterior["preference_slope"].mean() == pytest.approx(0.6, abs=0.25)
    np.testing.assert_array_equal(posterior["interaction"][0, 0].isnull(), TRUTH["interaction"].isnull())


@pytest.mark.slow
def test_interaction_wins_where_it_is_real(fit, quick_fit):
    """`compare` fits again without the final occasions, so the fit to all of them needs few draws."""
    whole = quick_fit(coviewing.model, DATA, draws=200, **PAPER)
    alone = quick_fit(coviewing.model, DATA, interaction=False, draws=50, **PAPER)
    table = zoo.compare({"alone": alone, "together": whole}, progress=False)
    assert table.index[0] == "together" and table.loc["alone", "elpd_diff"] < -2 * table.loc["alone", "diff_se"]
    assert (table["observations"] == 1 + 200 + 37 * 40).all() and (table["method"] == "holdout").all()
    by_hand = np.log(np.exp(zoo.log_likelihood(fit, LATER)["log_likelihood"]["outcome"]).mean(SAMPLE))
    assert table.loc["together", "elpd"] == pytest.approx(by_hand.sum().item())
    assert table.loc["together", "se"] == pytest.approx(by_hand.groupby("household").sum().std(ddof=1).item() * 39**0.5)
    assert zoo.compare({"alone": alone, "together": whole}, method="loo")["method"].iloc[0] == "loo (approximate)"
    with pytest.raises(zoo.InputError, match="was fitted to 1,681 of these occasions"):
        zoo.compare({"alone": alone, "together": whole}, LATER)


def model_log_likelihood(fit, data):
    """The model's own factor at the fit's first draw."""
    return factor_at(lambda: coviewing.model(data, **zoo.about(fit)["options"]), first_draw(fit))


def test_pointwise_scores_add_up_to_the_models_factor(fit):
    scores = zoo.log_likelihood(fit.isel(draw=[0]))["log_likelihood"]["outcome"]
    assert scores[0, 0].sum() == pytest.approx(model_log_likelihood(fit, EARLIER))


def future(*households, occasions=300):
    return pd.DataFrame(
        {
            "household": np.repeat(households, occasions),
            "occasion": np.tile(5000 + np.arange(occasions), len(households)),
        }
    )


def test_known_households_keep_their_own_taste(fit):
    predicted = zoo.predict(fit, future(40, 39, 3, 2, 1), seed=1)
    counts = {at: predicted["showing"].isel(genre=at).mean(SAMPLE).groupby("household").sum() for at in range(2)}
    # Long chains of NUTS or HMC put both ratios near 3.5, and these short ones have an error of about 0.5.
    assert counts[0].sel(household=39) > 2 * counts[1].sel(household=39)
    assert counts[1].sel(household=40) > 2 * counts[0].sel(household=40)
    assert predicted.identical(zoo.predict(fit, future(1, 2, 3, 39, 40), seed=1))
    everyone = zoo.predict(fit, draws=40)["watching"]
    assert not everyone.max([*SAMPLE]).groupby("household").max().values[~EARLIER.present].any()
    assert everyone.mean() == pytest.approx(VIEWING[MEMBERS].fillna(0).to_numpy(float).mean(), rel=0.15)


def test_an_unseen_household_has_one_taste_across_its_rows(fit):
    rows = future(98, 99, occasions=600), pd.DataFrame({"household": [98, 99], "income": [-1.0, 1.0]})
    predicted = zoo.predict(fit, rows, seed=1)
    on = predicted["showing"].sum("genre").values.reshape(-1, 2, 2, 300).mean(axis=-1)
    assert np.corrcoef(on[:, 1].T)[0, 1] > 0.9 and on[:, 1].mean() > 2 * on[:, 0].mean()
    assert predicted.identical(zoo.predict(fit, rows, seed=1)) and not predicted.equals(zoo.predict(fit, rows, seed=2))
    with pytest.raises(zoo.InputError, match="household 98 has no row"):
        zoo.predict(fit, rows[0])


@pytest.mark.slow
@pytest.mark.brief
def test_the_rivals(fit, quick_fit):
    fits = {
        rival: quick_fit(coviewing.model, EARLIER, rival=rival, draws=50, warmup=50)
        for rival in ("frequencies", "logit", "probit")
    }
    table = zoo.compare(fits | {"model": fit}, LATER)
    assert (table["on"] == "who watches").all() and (table["elpd"] > 1.25 * table["elpd"].max()).all()
    del fits["probit"]
    assert zoo.compare(fits | {"model": fit}, method="in_sample")["elpd"].max() < 9 * table["elpd"].max()
    scores = zoo.log_likelihood(fits["logit"].isel(draw=[0]))["log_likelihood"]["outcome"]
    assert scores[0, 0].sum() == pytest.approx(model_log_likelihood(fits["logit"], EARLIER))
    for each in fits.values():
        assert zoo.predict(each, draws=10)["watching"].mean() == pytest.approx(
            zoo.predict(fit, draws=10)["watching"].mean().item(), rel=0.15
        )
    with pytest.raises(zoo.InputError, match="no preferences"):
        coviewing.power(fits["logit"])


@pytest.mark.slow
@pytest.mark.brief
def test_every_option_survives_saving(quick_fit, tmp_path):
    table = VIEWING[VIEWING["household"].between(4, 15) & (VIEWING["occasion"] <= 100) & (VIEWING["genre"] != "talk")]
    step = table["occasion"] - 1
    table = table.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(step // 10, "D"), late=step % 10 > 4)
    table["occasion"] = (step % 10 + 9).map("{}:00".format)
    homes = HOMES.assign(area=["city", "town"] * 20)
    data = coviewing.read(table, households=homes, demographics={"habit": "area"}, day="day", covariates="late")
    made = quick_fit(coviewing.model, data, priors="paper", correlated=True, last="period", draws=20, warmup=30)
    zoo.save(made, tmp_path / "fit.nc")
    loaded, unseen = zoo.load(tmp_path / "fit.nc"), (table.assign(household=table["household"] + 20), homes)
    assert loaded["posterior"]["correlation"].shape[2:] == (9, 9) and "late" in loaded["posterior"]["timing_term"]
    for rows in (None, unseen):
        xr.testing.assert_equal(zoo.predict(loaded, rows), zoo.predict(made, rows))
    scores = zoo.log_likelihood(loaded)["log_likelihood"]["outcome"]
    assert scores[0, 0].sum() == pytest.approx(model_log_likelihood(made, data))
    zoo.save(loaded, tmp_path / "fit.nc")


def test_the_default_prior_allows_sets_that_are_rarely_and_mostly_on(x64):
    drawn = jax.device_get(
        jax.jit(Predictive(lambda: coviewing.model(EARLIER, **PAPER), num_samples=300))(jax.random.key(0))
    )
    own = {name: drawn[name][:, 2] for name in ("preference", "habit", "interaction")}
    on = 1 - np.exp(log_chances(own, np.full(3, -1), EARLIER.present[2])[:, 0, 0])
    assert np.histogram(on, [0, 0.1, 0.5, 1])[0].min() > 0.15 * len(on) and np.mean(on > 0.9) > 0.05


def test_options_are_checked(x64):
    for options, message in (
        ({"last": "week"}, "'viewing', 'period'"),
        ({"rival": "tobit"}, "no rival"),
        ({"specification": "full"}, "no specification"),
        ({"routines": True}, "needs the time of day"),
        ({"confounding": True, "interaction": False}, "would act as"),
        ({"spells": "no"}, "True or False"),
    ):
        with pytest.raises(zoo.InputError, match=message):
            Target.of(lambda options=options: coviewing.model(DATA, **options))


@pytest.fixture(scope="module")
def without_habit(fit):
    """Two draws with no habit, so that every occasion has the same chances."""
    plain = fit.isel(draw=[0]).copy(deep=True)
    plain["posterior"]["habit"] = 0 * plain["posterior"]["habit"]
    return plain


def test_shares_match_the_data(fit):
    found = coviewing.shares(fit)
    assert found["observed"].sum() == pytest.approx(np.mean(EARLIER.genre >= 0))
    np.testing.assert_allclose(found["expected"].mean(SAMPLE), found["observed"], atol=0.0015)


def test_power_is_equation_13(without_habit):
    home = EARLIER.households[EARLIER.present.all(axis=1)][-1]
    own = without_habit["posterior"].to_dataset().sel(household=home).isel(chain=0, draw=0)
    (father, mother, child), (parents, with_child, _) = own["preference"].values, own["interaction"].values
    over = [softmax(father + mother + parents) - softmax(mother), softmax(father + child + with_child) - softmax(child)]
    found = coviewing.power(without_habit)
    np.testing.assert_allclose(found["power"].sel(household=home, member="father")[0, 0], np.mean(over, axis=0))
    np.testing.assert_allclose(found["preference"].sel(household=home, member="child")[0, 0], softmax(child))
    chosen = coviewing.power_quadrant(without_habit)
    np.testing.assert_array_equal(chosen[0, 0, ..., 0].notnull(), EARLIER.present)
    assert (found["power"].where(chosen == 1).min("household") >= found["power"].median("household")).all()


def test_power_regression_centres_on_least_squares(fit):
    slopes = coviewing.power_regression(fit, "income").sel(member="child", genre="news", term="income")
    power = coviewing.power(fit)["power"].sel(member="child", genre="news").mean(SAMPLE)
    assert slopes.mean() == pytest.approx(np.polyfit(HOMES["income"], power, 1)[0], abs=0.3 * slopes.std().item())


def test_audience_gain_equals_simulated_viewing(without_habit):
    home = EARLIER.households[EARLIER.present.all(axis=1)][-1]
    many = without_habit.isel(chain=[0], draw=[0] * 400).copy(deep=True)
    lifted = many.copy(deep=True)
    lifted["posterior"]["preference"].values[:, :, :, 1, 0] += 1.5

    def viewers(fit):
        predicted = zoo.predict(fit, future(home, occasions=1000))
        return (
            100 * (predicted["watching"] * predicted["showing"].sel(genre="news")).mean([*SAMPLE, "observation"]).values
        )

    gained = viewers(lifted) - viewers(many)
    found = (
        coviewing.audience_gain(without_habit, "news", 1.5).sel(household=home, member="mother").isel(chain=0, draw=0)
    )
    assert (found["own"], found["through_others"]) == pytest.approx((gained[1], gained[0] + gained[2]), abs=0.3)


def test_targets_gain_more_viewers_than_those_left_out(fit):
    picked = coviewing.targets(fit, draws=4).sel(genre="talk")
    gain = coviewing.audience_gain(fit, "talk", draws=4)["total"]
    people = ["household", "member"]
    assert (gain.where(picked == 1).min(people) > gain.where(picked == 0).max(people)).all()
    np.testing.assert_allclose(picked.mean(people), 0.25, atol=0.01)
    ranked = picked.mean(SAMPLE).to_dataframe().dropna().sort_values("rank")
    assert ranked["gain"].tolist() == sorted(gain.mean(SAMPLE).to_series().dropna(), reverse=True)
    assert (ranked["chance_of_gain"] == 1).all() and (
        coviewing.targets(fit, "talk", lift=-1, draws=2).chance_of_gain.max() == 0
    )
    with pytest.raises(zoo.InputError, match="between 0 and 1"):
        coviewing.targets(fit, "talk", share=25)


def test_decision_rules_follow_their_definitions(without_habit):
    """Only the mother prefers news, and she is the least satisfied with either genre."""
    staged = without_habit.copy(deep=True)
    staged["posterior"]["interaction"].values[:] = 0
    staged["posterior"]["preference"].values[:] = [[0, 1], [-2, -3], [0, 1]]
    found = coviewing.decision_rules(staged, fewest=3).isel(chain=0, draw=0)
    at = next(at for at in found["household"].values - 1 if EARLIER.present[at].all())
    news = np.mean(EARLIER.genre[(EARLIER.household == at) & (EARLIER.audience == 7)] == 0)
    np.testing.assert_allclose(found["hit_rate"].sel(household=at + 1), [max(news, 1 - news), news, 1 - news])
    assert (found["weight"].sel(household=at + 1, member="mother") > 0.5) == (news > 0.5)


def test_plots_draw_and_say_that_the_data_are_simulated(without_habit):
    figures = [
        plot(without_habit)
        for plot in (coviewing.plot_population, coviewing.plot_shares, coviewing.plot_decision_rules)
    ]
    for figure in [
        *figures,
        *(plot(without_habit, "news") for plot in (coviewing.plot_power, coviewing.plot_audience_gain)),
    ]:
        figure.canvas.draw()
        assert "simulated" in figure.get_suptitle()
    pyplot.close("all")
