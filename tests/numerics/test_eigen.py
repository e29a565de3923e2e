import jax
import numpy as np
import pytest

from zoo.numerics.eigen import eigenvalues, eigh

pytestmark = pytest.mark.usefixtures("x64")
MATRICES = [
    [[2.0]],
    np.eye(2),
    np.diag([3.0, -1]),
    np.diag([-1.0, 3]),
    [[1, -2], [-2, 1.0]],
    [[1e6, 3], [3, 1e-3]],
    1 + np.eye(3),
]


@pytest.mark.parametrize("matrix", [np.array(each) for each in MATRICES])
def test_the_values_are_numpys_and_the_vectors_give_the_matrix_back(matrix):
    values, vectors = jax.jit(eigh)(matrix)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix), atol=1e-9)
    np.testing.assert_allclose(vectors * values @ vectors.T, matrix, atol=1e-9)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(len(matrix)), atol=1e-14)


@pytest.mark.parametrize("matrix", [np.array(each) for each in MATRICES])
def test_the_gradient_of_a_sum_over_the_values_holds_where_two_are_equal(matrix):
    def total(at):
        return jax.numpy.arcsinh(eigenvalues(at)).sum()

    change = np.random.default_rng(0).normal(size=matrix.shape)
    change += change.T
    expected = (total(matrix + 1e-4 * change) - total(matrix - 1e-4 * change)) / 2e-4
    assert np.vdot(jax.grad(total)(matrix), change) == pytest.approx(float(expected), rel=1e-4, abs=1e-8)
