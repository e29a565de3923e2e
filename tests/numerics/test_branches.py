import jax
import jax.numpy as jnp
import numpy as np
import pytest

from zoo.adoption.density import pairs
from zoo.numerics.branches import with_shortcut

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]


@pytest.mark.on_lowest
@pytest.mark.parametrize(("last", "power"), [(4.0, 2), (-4.0, 3)])
def test_a_batch_takes_the_shortcut_only_if_all_of_it_can(last, power):
    def function(x):
        return with_shortcut(x > 0, lambda: x**2, lambda: x**3)  # they differ, to show which ran

    x = np.array([[1.0, 2.0], [3.0, last]])
    value, slope = jax.jit(jax.vmap(jax.vmap(jax.value_and_grad(function))))(x)
    np.testing.assert_allclose([value, slope], [x**power, power * x ** (power - 1)])
    np.testing.assert_allclose(jax.jit(jax.grad(lambda x: jax.vmap(jax.vmap(function))(x).sum()))(x), slope)
    assert jax.jit(jax.hessian(function))(last) == power * (power - 1) * last ** (power - 2)


def test_adoption_keeps_its_branches_when_chains_are_vectorised():
    def total(x):
        game = pairs.Game(*x)
        return pairs.log_prob(game, np.arange(3), None, 0.4).sum() + pairs.box_probability(game)

    both = jax.value_and_grad(total)
    alone, together = jax.make_jaxpr(both)(jnp.ones(5)), jax.make_jaxpr(jax.vmap(both))(jnp.ones((4, 5)))
    assert str(together).count(" cond[") == str(alone).count(" cond[") >= 3
