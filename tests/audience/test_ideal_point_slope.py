"""Table 16's sixth model, in which demographics enter everything but the ideal points."""

from functools import cache, partial

import numpy as np
import pytest

import zoo
from tests.audience.truths import extended
from tests.fits import factor_at, filled, first_draw, scores
from zoo import audience
from zoo.audience.checking.fitted import Panel
from zoo.sampling.target import Target

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
SIXTH = {"axes": 2, "ideal_point_slope": False}
EVERY_TASTE = SIXTH | {"own_tastes": ["channel", "hour", "day", "show"]}


@cache
def small():
    made = audience.simulate(0, viewers=18, days=2, channels=2, **SIXTH)
    data = audience.read(made.viewing, schedule=made.schedule, viewers=made.viewers, demographics="female")
    return data, filled("audience", data, extended(made), **EVERY_TASTE)


def test_only_that_site_goes():
    data, fit = small()
    assert set(Target.of(partial(audience.model, data, **EVERY_TASTE | {"ideal_point_slope": True})).reported) - set(
        fit["posterior"]
    ) == {"ideal_point_slope"}
    assert "ideal_point_slope" not in zoo.about(fit)["priors"]


def test_the_model_and_a_saved_fit_have_the_plain_likelihood(tmp_path):
    data, fit = small()
    zoo.save(fit, tmp_path / "fit.nc")
    plain = scores(zoo.load(tmp_path / "fit.nc")).sum()
    assert factor_at(partial(audience.model, data, **EVERY_TASTE), first_draw(fit)) == pytest.approx(plain, rel=1e-11)


def test_confounding_acts_as_persistence_does():
    data, fit = small()
    posterior, parts = fit["posterior"].to_dataset(), {"stay": 0.3, "continuing": -0.5, "off_stay": 0.7}
    posterior = posterior.assign({name: posterior[name] - part for name, part in parts.items()})
    posterior["confounding"] = posterior["confounding"] + np.array(list(parts.values()))
    np.testing.assert_allclose(scores(filled("audience", data, posterior, **EVERY_TASTE)), scores(fit), atol=1e-9)


def test_demographics_move_a_new_viewers_other_tastes_alone():
    data, fit = small()
    means = Panel(fit).variant.means(first_draw(fit), data.covariates)
    assert not means["ideal_point"].any() and np.ptp(means["off_taste"]) and np.ptp(means["log_channels"])


def test_the_simulator_changes_only_the_ideal_points():
    sixth, seventh = (audience.simulate(viewers=2000, days=1, channels=1, ideal_point_slope=on) for on in (False, True))
    older = (sixth.viewers["age"] == "65+").to_numpy()
    shifts = [abs(each.truth["ideal_point"][older].mean("viewer")).max() for each in (sixth, seventh)]
    assert shifts[0] < 4 / np.sqrt(older.sum()) < 1 < shifts[1]
    assert set(seventh.truth) - set(sixth.truth) == {"ideal_point_slope"}
    assert all(sixth.truth[name].equals(seventh.truth[name]) for name in ("stay_slope", "off_taste", "log_channels"))


@pytest.mark.parametrize("options", [{"by": "female"}, {"rotation": "demographics"}])
def test_its_map_has_no_place_for_demographics(options):
    with pytest.raises(zoo.InputError, match="Under ideal_point_slope=False"):
        audience.plot_map(small()[1], **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"categories": True}, "category_taste_slope"), ({"heterogeneity": False}, "the same ideal point")],
)
def test_mistakes(options, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(audience.model, small()[0], **SIXTH, **options)
