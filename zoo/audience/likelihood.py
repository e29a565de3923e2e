"""The likelihood of one viewer, as the paper writes it. batched.py is the tuned form that the sampler runs.

Each period is a logit over the channels, other and off, given the choice before (equation 10). The utilities are

    channel  V + (stay + continuing + sampling if tuned to it before, else in_progress)       equation 2
    other    log(N - 1 + exp(stay + other_stay if on other before, else 0))                   equation 8
    off      terms for the period, the hour, the day and the viewer + off_stay if off before  equation 9

`continuing` and `in_progress` count only for a show under way, and `sampling` only in the second period of a longer
one. With N < 1 a negative exponent could leave other without a logarithm, so in that case its utility is log N plus
the exponent. A show at z with appeal eta has the value V = eta - z'z + 2 z'nu - nu'C nu for a viewer whose ideal point
is nu. This is equation 1 in the form of equations 20 to 22, and C = I gives back the squared distance.

The extended model adds the viewer's own taste for the channel to a channel's utility, in the lead-in too, and their
own tastes for the hour and the day to off. Each is taken less its mean over the channels, the hours or the days.
Its `confounding` is added to `stay`, `continuing` and `off_stay` beforehand.

A day's lead-in is a logit with an intercept for each channel and no lag. If the viewer is known only to be `on` then,
the lead-in and the first period are summed over every option but off (equation 11).

This covers the default options. Zeros for the sites that a fit lacks give the paper's model, every `curvature`,
`axes=0` and data without demographics. It leaves out `categories=True`.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array

from zoo.audience.data.grid import Slots


def log_likelihood(sites: Mapping[str, Array], X: Array, choices: Array, slots: Slots) -> Array:
    """The log probability of each of one viewer's days.

    Parameters
    ----------
    sites
        The viewer's own are `ideal_point`, which is nu (axis,), and the scalars `log_channels`, which is log N, and
        `off_taste`, and `channel_taste`, `off_hour_taste`, `off_day_taste` and `show_taste`, which may be absent.
        The rest are shared, and shaped as in a fit: `show_location` is z (show, axis), `show_appeal` is
        eta (show,) and `curvature` is C (axis, axis). The paper's deltas are `stay`, `continuing`, `sampling`,
        `in_progress`, `other_stay` and `off_stay`, and its Gammas are the sites that end in `_slope`.
    X
        The viewer's centred demographics, (term,).
    choices
        (day, 1 + position), the lead-in first. The channels are followed by other, off and on, and -1 is padding.
    slots
        The schedule, which all viewers share, from `data.grid.slots()`.

    Returns
    -------
    An array (day,), which is 0 for a day on which the viewer was not observed.
    """

    def own(name: str) -> Array:
        taste = sites.get(name, jnp.zeros(1))
        return taste - taste.mean()

    z = sites["show_location"]
    nu = sites["ideal_point"]
    N = jnp.exp(sites["log_channels"])
    V = sites["show_appeal"] - (z * z).sum(axis=1) + 2 * z @ nu - nu @ sites["curvature"] @ nu + own("show_taste")
    stay = sites["stay"] + X @ sites["stay_slope"]
    loyalty = own("channel_taste")
    by_hour = own("off_hour_taste") + jnp.append(0.0, X @ sites["off_hour_slope"])
    by_day = sites["off_taste"] + own("off_day_taste") + jnp.append(0.0, sites["off_day"] + X @ sites["off_day_slope"])
    options = jnp.arange(len(sites["lead_in"]) + 2)
    channels = options[:-2]
    other = options[-2]
    off = options[-1]
    on = len(options)

    def logit(slot: Slots, before: Array) -> Array:
        tuned = stay + slot.continuing * sites["continuing"] + slot.sampling * sites["sampling"]
        u_channels = (
            V[slot.show] + loyalty + jnp.where(channels == before, tuned, slot.continuing * sites["in_progress"])
        )
        lag = (before == other) * (stay + sites["other_stay"][slot.mid_hour])
        u_other = jnp.log(jnp.where((N < 1) & (lag < 0), N * jnp.exp(lag), N - 1 + jnp.exp(lag)))
        u_off = sites["off_period"][slot.period] + by_hour[slot.hour] + by_day[slot.day]
        u_off += (before == off) * sites["off_stay"]
        return jax.nn.log_softmax(jnp.hstack([jnp.where(slot.offered, u_channels, -jnp.inf), u_other, u_off]))

    def day(slots: Slots, y: Array) -> Array:
        first = slots.at(0)
        u_off = sites["off_period"][first.lead_in] + by_hour[first.hour] + by_day[first.day]
        lead_in = jax.nn.log_softmax(jnp.hstack([sites["lead_in"] + loyalty, jnp.log(N), u_off]))
        # Without a lead-in, every option is possible and none is a lag, so the lead-in's probabilities sum to 1.
        possible = (y[0] == options) | ((y[0] == on) & (options != off)) | (y[0] < 0)
        after_each = jax.vmap(logit, (None, 0))(first, jnp.where(y[0] < 0, -1, options))[:, y[1]]
        later = jax.vmap(lambda slot, before, now: logit(slot, before)[now])(slots.at(slice(1, None)), y[1:-1], y[2:])
        return jnp.append(jax.nn.logsumexp(lead_in + after_each, where=possible), later).sum(where=y[1:] >= 0)

    return jax.vmap(day)(slots, choices)
