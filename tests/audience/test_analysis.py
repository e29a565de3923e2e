import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import zoo
from zoo import audience
from zoo.audience.analysis import lineups, search, show_types
from zoo.audience.checking.fitted import Panel
from zoo.audience.density import alignment
from zoo.results.posterior import SAMPLE


def test_the_fit_checks_pass_at_the_truth(true_fit):
    """The viewing came from the simulator, and the predictions from the recursion and the transition probabilities."""
    found = audience.check_fit(true_fit, draws=20)
    assert stats.kstest(found["p_value"], "uniform").pvalue > 0.001 and found["p_value"].min() > 1e-4
    for name, error in (("rating", 0.8), ("persistence", 4.5), ("joint", 0.03)):
        gaps = found[f"predicted_{name}"].mean(SAMPLE) - found[f"observed_{name}"]
        assert np.sqrt((gaps**2).mean()) < error and abs(gaps.mean()) < error / 3, name
    assert (np.diag(found["hits"]) > 65).all() and found["joint_rmse"].mean() < 0.03
    assert len(audience.plot_checks(true_fit, found).axes) == 3


def test_ratings_equal_simulated_viewing(true_fit, made, data):
    found = audience.ratings(true_fit, by="female", draws=2).isel(chain=0, draw=0)
    rows = made.viewing.merge(data.record.tables["viewers"]).query("period != '19:45' and female == 1")
    shares = pd.crosstab(
        [rows["day"], rows["period"]], rows["channel"], rows["weight"], aggfunc="sum", normalize="index"
    )
    expected = found["rating"].sel(group=1).to_pandas() / 100
    observed, expected = shares[expected.columns].to_numpy(), expected.to_numpy()
    assert not observed[expected == 0].any()
    scores = (observed - expected)[expected > 0] / np.sqrt(expected * (1 - expected) / (len(rows) / 36))[expected > 0]
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.2
    first = made.schedule.query("show == show.iloc[0]")
    own = found["rating"].sel(option=first["channel"].iloc[0])[: len(first)].mean("slot")
    np.testing.assert_allclose(found["show_rating"].sel(show=first["show"].iloc[0]), own)
    chosen = zoo.predict(true_fit)["chosen"]
    later = chosen.isel(row=(chosen["period"] != "19:45").values).mean([*SAMPLE, "row"])
    np.testing.assert_allclose(100 * later, audience.ratings(true_fit, draws=2)["weekly"].mean(SAMPLE), atol=0.35)


def test_an_edited_schedule(true_fit):
    schedule = audience.get_schedule(true_fit)
    without = schedule[schedule["channel"] != "West"]
    result = audience.audience_change(true_fit, without, draws=2)
    change = result["percent"].mean(SAMPLE).to_series()
    assert (result["chance_of_gain"] == (result["option"] != "West")).all()
    assert change.pop("West") == -100 and (change > 0).all()
    gain, first = (
        audience.welfare(true_fit, without, draws=2)["change"],
        schedule.query("channel == 'West'")["show"].iloc[0],
    )
    assert gain.shape == (2, 1, 3000) and gain.std() > 0 and first not in audience.programme(true_fit, without).values
    with pytest.raises(zoo.InputError, match=r"row 0.*not a fitted show"):
        audience.ratings(true_fit, schedule.assign(show=["Pilot", *schedule["show"][1:]]))


def test_alignment_undoes_any_turn_and_tells_maps_apart(true_fit):
    posterior, rng = true_fit["posterior"].to_dataset(), np.random.default_rng(0)
    found = alignment.aligned(alignment.rotated(posterior, stats.ortho_group.rvs(2, 20, rng).reshape(2, 10, 2, 2)))
    for name in ("show_location", "ideal_point", "ideal_point_slope", "curvature"):
        assert found[name].std(SAMPLE).max() < 1e-10
    np.testing.assert_allclose(
        *(each["show_location"].values[1, 3] @ each["ideal_point"].values[1, 3].T for each in (found, posterior)),
        atol=1e-10,
    )
    np.testing.assert_allclose(found["curvature_root"][0, 0], [0.556, 0.283])
    noisy = posterior[["show_location"]] + rng.normal(0, 0.02, posterior["show_location"].shape)
    assert alignment.chains_by_map(noisy) == [[0, 1]]
    noisy["show_location"][1, :, 0] += 0.5
    assert alignment.chains_by_map(noisy) == [[0], [1]]


def test_maps_and_strategies(true_fit, made):
    apart = pd.DataFrame(squareform(pdist(made.truth["show_location"])), *[made.truth["show"].values] * 2)
    np.testing.assert_allclose(audience.distances(true_fit)[1, 2], apart)
    nearest = audience.nearest_shows(true_fit, 2).xs(1, level="rank")["neighbour"]
    assert nearest.tolist() == apart.where(apart > 0).idxmin().tolist()
    clusters = audience.clusters(true_fit, 3)
    assert clusters["cluster"].value_counts().index.tolist() == [1, 2, 3] and clusters["cohesion"].min() == 1
    slopes = audience.show_map(true_fit, rotation="demographics")["ideal_point_slope"].values[0, 0]
    assert abs(np.corrcoef(slopes.T @ Panel(true_fit).data.covariates)[0, 1]) < 1e-10
    pairs = made.schedule.query("channel == 'North'").merge(
        made.schedule.query("channel != 'North'"), on=["day", "period"]
    )
    expected = np.mean([apart.loc[a, b] for a, b in pairs[["show_x", "show_y"]].values])
    assert audience.strategies(true_fit)["counter_programming"].sel(channel="North").mean() == pytest.approx(expected)
    counts = pd.crosstab(made.viewing["viewer"], made.viewing["channel"])
    loyal = counts["North"] - counts[["South", "East", "West"]].max(axis=1) >= 4
    assert audience.loyalty(true_fit).loc[4, ("viewers", "North")] == pytest.approx(
        loyal @ Panel(true_fit).data.weights
    )


@pytest.fixture(scope="module")
def objective(true_fit):
    return zoo.backend.precision.in_64_bits(search.Objective)(Panel(true_fit), Panel(true_fit).grid)


# Counted by hand: for two evenings, the day of the long show, then what joins it, then each evening's orders.
@pytest.mark.parametrize(
    ("channel", "free", "count"),
    [(1, [1], 120), (2, [0], 120), (2, [1, 2], 2 * 4 * 2 * 6), (0, [0, 1], 2 * (6 * 6 + 3 * 2 * 24))],
)
def test_the_search_finds_the_enumerated_optimum(objective, channel, free, count, x64):
    grid = objective.grid
    rules = lineups.Rules.of(grid, pinned=grid.shows[np.unique(np.delete(grid.show[..., channel], free, axis=0))])
    every = rules.every(grid.airing[..., channel], 2000)
    assert len({each.tobytes() for each in every}) == len(every) == count and all(map(rules.allow, every))
    best = objective(search.with_lineups(grid.airing, channel, every))[:, channel].max()
    found = search.Search(objective, rules, 8, 0, 0).best(grid.airing, channel, [channel])
    assert (
        found.value == pytest.approx(best, rel=1e-12) and not found.exhaustive and found.by_block_swaps <= found.value
    )


def test_a_best_response_keeps_its_rules_and_gains_what_it_says(true_fit, made):
    shows = made.schedule.query("channel == 'South'")["show"].unique()
    rules = {"pinned": shows[0], "days": {shows[1]: "Wed"}, "starts": {shows[2]: ["22:00", "22:30"]}, "most_moved": 5}
    found = audience.best_response(true_fit, "South", draws=2, **rules)
    before, after = (each.groupby("show")[["day", "period"]].agg("first") for each in (made.schedule, found.schedule))
    assert after.loc[shows[0]].tolist() == ["Mon", "20:00"] and after.loc[shows[1], "day"] == "Wed"
    assert after.loc[shows[2], "period"] >= "22:00" and (before != after).any(axis=1).sum() <= 5
    assert found.schedule["show"].value_counts().to_dict() == made.schedule["show"].value_counts().to_dict()
    assert found.change["after"].sel(option="South").mean() == pytest.approx(found.objective["found"])
    assert found.status == "global optimum" and "Every allowed line-up" in repr(found)
    assert "chance of a gain" in repr(found)
    assert len(audience.plot_schedule(true_fit, found.schedule).axes) == 3


def test_rules_that_no_schedule_meets(data):
    shows = data.grid.shows[data.grid.show[0, :, 0]]
    for rules in (
        {"starts": {shows[0]: "22:45"}},
        {"days": {shows[0]: "Tue"}, "most_moved": 1},
        {"pinned": shows[0], "days": {shows[0]: "Tue"}},
    ):
        with pytest.raises(zoo.InputError, match=f"No schedule of 'East'.*{shows[0]}.*Loosen"):
            lineups.Rules.of(data.grid, **rules).nearest(data.grid.airing[..., 0], "East")


def test_turns_that_cycle_are_not_called_an_equilibrium():
    def pennies(state, player):
        return np.array([state[1], state[1]] if player == 0 else [state[0], 1 - state[0]])

    start = np.array([0, 1])
    assert search.take_turns(pennies, start, [0, 1], 9)[1] == "cycle"
    assert search.take_turns(lambda state, _: state + 1, start, [0, 1], 9)[1] == "unfinished"
    assert search.take_turns(lambda state, _: np.minimum(state + 1, 4), start, [0, 1], 9)[1] == "settled"
    assert not len(show_types.pure_equilibria(np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]]])))
    assert show_types.pure_equilibria(np.array([[[2, 2], [0, 1]], [[1, 0], [1, 1]]])).tolist() == [[0, 0], [1, 1]]


def test_plots(true_fit):
    jittered = true_fit.copy()
    posterior = true_fit["posterior"].to_dataset()
    jittered["posterior"] = posterior.assign(
        show_location=posterior["show_location"]
        + np.random.default_rng(0).normal(0, 0.03, posterior["show_location"].shape)
    )
    (figure := audience.plot_map(jittered, by="female")).draw_without_rendering()
    labels = [each.get_window_extent().padded(-0.5) for each in figure.axes[0].texts]
    assert len(labels) == posterior.sizes["show"] + 2
    assert {"female 0", "female 1"} <= {each.get_text() for each in figure.axes[0].texts}
    assert [each.count_overlaps(labels) for each in labels] == [1] * len(labels)
    again = audience.plot_map(jittered, by="female").axes[0].texts
    assert [each.get_position() for each in again] == [each.get_position() for each in figure.axes[0].texts]
    assert "simulated" in audience.plot_persistence(true_fit).get_suptitle()
    pyplot.close("all")


@pytest.mark.slow
def test_no_channel_gains_from_leaving_a_nash_schedule(true_fit, made):
    pinned = made.schedule.query("day != 'Mon'")["show"].unique()
    nash, collusion = (
        audience.nash_schedules(true_fit, pinned=pinned, collude=each, tolerance=0, draws=2) for each in (False, True)
    )
    assert (nash.status, collusion.status) == ("equilibrium", "local optimum")
    assert collusion.objective["found"] > collusion.objective["start"]
    again = audience.best_response(true_fit, "South", nash.schedule, pinned=pinned, draws=2)
    assert again.objective["found"] == again.objective["start"]
    assert len(audience.plot_change(true_fit, nash.schedule, draws=2).axes[0].lines) == 2


@pytest.mark.slow
def test_types_of_show(true_fit, made, data):
    schedule, types = audience.get_schedule(true_fit), pd.Series("rest", data.grid.shows)
    types[lone := made.schedule["show"].iloc[-1]] = "lone"
    found = audience.best_types(true_fit, "North", types, draws=2)["rating"].sel(type="lone").mean(SAMPLE)
    schedule.loc[schedule.eval("channel == 'North' and day == 'Mon' and period in ['21:30', '21:45']"), "show"] = lone
    assert found[3] == pytest.approx(
        float(audience.ratings(true_fit, schedule, draws=2)["rating"].sel(option="North")[..., :12].mean())
    )
    assert audience.type_game(true_fit, draws=10).drop("none", errors="ignore").index.str.count(r"\+").tolist()[0] == 2
    probits = audience.type_probits(true_fit)["posterior"]["coefficient"].mean(SAMPLE)
    assert (probits.sel(term="own_before", type=["fiction", "real drama"]) > 1).all() and probits.sel(
        term="rivals"
    ).mean() < 0
    table = audience.schedule_regression(true_fit, "North", schedules=200)
    assert table.loc["counter_programming", "estimate"] > 0 and table.attrs["r_squared"] > 0.6


@pytest.mark.slow
def test_a_new_show_is_placed_at_least_as_well_as_any_old_place(true_fit, made):
    old, posterior = made.schedule["show"].iloc[0], true_fit["posterior"].to_dataset()
    found = audience.place_show(true_fit, old, draws=2)
    base, tried = audience.ratings(true_fit, draws=2)["weekly"].sel(option="North").mean(), []
    for place in [found["location"].values, *made.truth["show_location"].values[::6]]:
        moved, location = true_fit.copy(), posterior["show_location"].copy(deep=True)
        location.loc[{"show": old}] = place
        moved["posterior"] = posterior.assign(show_location=location)
        tried.append(100 * (audience.ratings(moved, draws=2)["weekly"].sel(option="North").mean() / base - 1))
    assert found["chance_of_gain"].sel(option="North") == 1
    assert np.argmax(tried) == 0 and found["percent"].sel(option="North").mean() == pytest.approx(float(tried[0]))
