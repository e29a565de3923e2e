"""The tuned likelihood, held to the plain one for each viewer's day."""

from functools import cache

import jax
import numpy as np
import pytest

from tests.audience.truths import extended
from tests.fits import filled
from tests.plain import assert_gradient_equals_differences, first_draw, tuned, with_gradient
from zoo import audience
from zoo.audience.density.tastes import OWN_TASTES
from zoo.audience.likelihood import log_likelihood

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
OWN = ["ideal_point", "off_taste", "log_channels", *OWN_TASTES.values()]
SHARED = ["show_location", "show_appeal", "curvature", "lead_in", "stay", "stay_slope", "continuing", "sampling"]
SHARED += ["in_progress", "other_stay", "off_stay", "off_period", "off_day", "off_day_slope", "off_hour_slope"]
plain = with_gradient(jax.vmap(log_likelihood, (dict.fromkeys(OWN, 0) | dict.fromkeys(SHARED), 1, 2, None)))


def awkward_data(made, rng):
    """The second day is short and has no lead-in, one channel closes early, and one viewer misses the first day."""
    schedule, viewing = made.schedule, made.viewing
    (first, second), (early, late) = schedule["day"].unique(), schedule["channel"].unique()
    schedule = schedule[schedule["period"] < np.where(schedule["day"] == second, "22:00", "24:00")]
    schedule = schedule[(schedule["channel"] != early) | (schedule["period"] < "22:30")]
    viewing = viewing[(viewing["day"] == first) | viewing["period"].between("20:00", "21:45")]
    viewing = viewing[(viewing["day"] == second) | (viewing["viewer"] != 1)]
    chosen = rng.choice([early, late, "other", "off"], len(viewing))
    chosen[(chosen == early) & (viewing["period"] >= "22:30")] = "other"
    lead_in = viewing["period"] == "19:45"
    chosen[lead_in] = np.resize(["on", early, late, "other", "off"], lead_in.sum())
    viewers = made.viewers.assign(female=made.viewers["viewer"] % 2)
    return audience.read(viewing.assign(channel=chosen), schedule=schedule, viewers=viewers, demographics="female")


@cache
def panel():
    made, rng = audience.simulate(0, viewers=18, days=2, channels=2, axes=2), np.random.default_rng(0)
    data = awkward_data(made, rng)
    truth = extended(made).assign(stay=-2.4)
    truth["curvature"] = truth["curvature"] + 0.03
    for name in ("off_day", "off_day_slope", "off_hour_slope", "stay_slope", "log_channels"):
        truth[name] = truth[name].copy(data=rng.normal(0, 0.5, truth[name].shape))
    fit = filled("audience", data, truth, axes=2, own_tastes=list(OWN_TASTES))
    sites = first_draw(fit, OWN + SHARED)
    # Other's utility has a second form where the channels are below 1 and the persistence is negative.
    persistence = sites["stay"] + sites["stay_slope"] @ data.covariates + sites["other_stay"][:, None]
    assert len(np.unique(2 * (sites["log_channels"] < 0) + (persistence < 0))) == 4
    return fit, sites, (data.covariates, data.choices, data.grid.slots()), data.days_seen.T


def test_each_day_has_the_plain_probability():
    fit, sites, rows, observed = panel()
    values = plain(sites, *rows)[1]
    np.testing.assert_allclose(tuned(fit), values[observed], rtol=0, atol=1e-9)
    assert not observed.all() and not values[~observed].any()


def test_the_plain_gradient_equals_finite_differences():
    _, sites, rows, _ = panel()
    assert_gradient_equals_differences(plain, sites, *rows)
