import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from jaxdyn.engine.kernel import Kernel
from jaxdyn.engine.threads import in_batches
from jaxdyn.numerics import linalg
from jaxdyn.numerics.eigen import eigenvalues
from jaxdyn.numerics.lanes import over_lanes

SIZES = [1, 2, 3, 4, 7, 11]
_eigenvalues = Kernel(eigenvalues)
_solve = Kernel(lambda matrices, right: over_lanes(linalg.solve)(matrices, right))


def spectra(matrices):
    real, imag = in_batches(_eigenvalues, np.moveaxis(np.asarray(matrices, float), 0, -1), 256)
    return (real + 1j * imag).T


def errors(found, true):
    """Each true eigenvalue's distance from its partner in the best pairing."""
    distances = np.abs(true[:, :, None] - found[:, None, :])
    return np.array([table[linear_sum_assignment(table)] for table in distances])


@pytest.mark.parametrize("size", SIZES)
def test_random_matrices_agree_with_lapack_and_come_in_order(size):
    matrices = np.random.default_rng(size).normal(size=(1000, size, size))
    found = spectra(matrices)
    assert errors(found, np.linalg.eigvals(matrices)).max() < 1e-11
    assert (np.diff(found.real) <= 0).all()


@pytest.mark.parametrize("size", SIZES)
def test_the_units_of_states_do_not_matter(size):
    random = np.random.default_rng(size)
    matrices = random.normal(size=(500, size, size)) * (random.random((500, size, size)) < 0.8)
    units = 10 ** random.uniform(-9, 9, (500, size))
    true = np.linalg.eigvals(matrices)
    simple = (np.abs(true[:, :, None] - true[:, None]) + np.eye(size)).min(axis=(1, 2)) > 1e-3
    assert errors(spectra(matrices * units[:, :, None] / units[:, None]), true)[simple].max() < 1e-10


@pytest.mark.parametrize("size", SIZES)
def test_stiff_triangular_matrices_keep_their_small_eigenvalues(size):
    random = np.random.default_rng(size)
    true = -(10 ** random.uniform(-9, 9, (500, size)))
    matrices = np.triu(random.normal(size=(500, size, size)), 1) + true[:, None] * np.eye(size)
    order = random.permutation(size)
    assert (errors(spectra(matrices[:, order][:, :, order]), true) / -true).max() < 1e-6


@pytest.mark.parametrize("size", SIZES[1:])
def test_stiff_dense_and_repeated_eigenvalues_are_backward_stable(size):
    random = np.random.default_rng(size)
    bases = np.linalg.qr(random.normal(size=(500, size, size)))[0]
    true = -random.choice([1.0, 1.0, 2.0, 1e8], (500, size))
    found = spectra((bases * true[:, None]) @ bases.swapaxes(1, 2))
    assert (errors(found, true) / -true.min(axis=1, keepdims=True)).max() < 1e-12


@pytest.mark.parametrize("size", SIZES[1:])
def test_matrices_that_stall_a_plain_qr_converge(size):
    random = np.random.default_rng(size)
    rotation = np.roll(np.eye(size), 1, axis=0)
    skew = np.eye(size, k=1) - np.eye(size, k=-1)
    special = np.array([rotation, -rotation, skew, np.eye(size), np.zeros((size, size)), np.eye(size, k=-1)])
    assert errors(spectra(special), np.linalg.eigvals(special)).max() < 1e-13
    # Small integers give many defective matrices, whose eigenvalues have few digits; their sums have all.
    integers = random.integers(-1, 2, (1000, size, size))
    squares = np.trace(integers @ integers, axis1=1, axis2=2)
    np.testing.assert_allclose((spectra(integers) ** 2).sum(axis=1), squares, atol=1e-10)


@pytest.mark.parametrize("size", SIZES)
def test_an_undefined_matrix_spoils_no_other(size):
    matrices = np.random.default_rng(0).normal(size=(8, size, size))
    clean = spectra(matrices)
    matrices[3, 0, -1] = np.nan
    found = spectra(matrices)
    assert np.isnan(found[3]).all()
    np.testing.assert_array_equal(np.delete(found, 3, axis=0), np.delete(clean, 3, axis=0))


@pytest.mark.parametrize("size", [1, 3, 6])
def test_solve_pivots(size):
    random = np.random.default_rng(size)
    matrices, true = random.normal(size=(size, size, 64)), random.normal(size=(size, 64))
    matrices[0, 0] *= 1e-30 if size > 1 else 1
    np.testing.assert_allclose(_solve(matrices, np.einsum("ijl,jl->il", matrices, true)), true, atol=1e-10)
