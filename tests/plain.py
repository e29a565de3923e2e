"""What the five tests of the plain likelihoods share. Each model's function is compiled once, for all its checks."""

import jax
import numpy as np
import pytest

import zoo


def first_draw(fit, names):
    return {name: fit["posterior"][name].values[0, 0] for name in names}


def tuned(fit):
    """Each observation's log probability in the first draw, as a user gets it."""
    (values,) = zoo.log_likelihood(fit)["log_likelihood"].data_vars.values()
    return values.values[0, 0]


def padded(rows, owner, fill=0):
    """From rows in order of their owner to (owner, row, ...)."""
    counts = np.bincount(owner)
    dense = np.full((len(counts), counts.max(), *rows.shape[1:]), fill, dtype=rows.dtype)
    dense[np.arange(counts.max()) < counts[:, None]] = rows
    return dense


def with_gradient(function):
    """A compiled function of the same arguments, which gives the gradient of the sum in the first, and the values."""

    def total(*arguments):
        values = function(*arguments)
        return values.sum(), values

    compiled = jax.jit(jax.grad(total, has_aux=True))
    return lambda *arguments: jax.device_get(compiled(*arguments))


def assert_gradient_equals_differences(function, sites, *rows):
    """Along a random direction in each site, every one of which must matter. `function` is from `with_gradient`."""
    rng, (gradient, _) = np.random.default_rng(0), function(sites, *rows)
    for name, value in sites.items():
        direction = rng.normal(size=np.shape(value))
        above, below = (function(sites | {name: value + step * direction}, *rows)[1].sum() for step in (1e-6, -1e-6))
        assert above != below, name
        assert np.vdot(gradient[name], direction) == pytest.approx((above - below) / 2e-6, rel=1e-6, abs=1e-6), name
