"""The likelihood and the simulator for given parameters, as the model and `simulate` call them."""

import jax.numpy as jnp
import numpy as np

from zoo.coviewing import behaviour, likelihood
from zoo.coviewing.density import audiences
from zoo.coviewing.density.occasions import Occasions
from zoo.coviewing.density.options import Parts

OWN = ("preference", "habit", "interaction", "staying")


def by_household(data, point, last="viewing", **parts):
    """Each one's weighted log-likelihood. The households are the last axis of their own parameters."""
    options = dict.fromkeys(Parts._fields, False) | parts | {"last": last, "rival": None, "interaction": True}
    own = {name: jnp.moveaxis(values, -1, 0) for name, values in point.items() if name in OWN}
    common = {name: values for name, values in point.items() if name not in OWN}

    def of_one(sites, rows):
        return likelihood.log_likelihood(sites, rows, likelihood.utility)

    return data.homes.log_likelihood(of_one, Occasions.of(data, options).counted, own, common)


def _together_and_alone(own, last):
    favoured = np.asarray(last)[..., None] == np.arange(own["habit"].shape[-1])
    together = audiences.togetherness(own["habit"].shape[-2]) @ own["interaction"]
    return together, np.asarray(likelihood.utility(own, likelihood.Occasion(favoured)))


def log_chances(own, last, present):
    """(household, audience, genre), for parameters with the households first."""
    together, alone = _together_and_alone(own, last)
    return behaviour.log_chances(together, alone, np.tile(present, (len(alone), 1)))


def copies_watching(own, last, count, scale=None):
    """A function that takes so many copies of a household through their next occasion."""
    own = {name: values[None].repeat(count, 0) for name, values in own.items()}
    last = np.tile(last, (count, 1))
    scales = None if scale is None else np.full(count, scale)
    viewers = behaviour.Viewers(_together_and_alone(own, last)[0], last, last, True, scales)

    def watch(rng, available=True, has_second=None):
        alone = _together_and_alone(own, viewers.last)[1]
        return viewers.watch(rng, alone, np.broadcast_to(np.array(available, dtype=bool), last.shape), has_second)

    return watch
