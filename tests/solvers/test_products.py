"""Sparse products in runs against scipy's."""

import numba
import numpy as np
import pytest
from scipy import sparse

from qkframework.solvers.products import add_product, in_runs, with_room


@numba.njit
def product(matrix, vector, out):
    add_product(matrix, vector, 0.5, out)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_every_kind_of_run_gives_the_plain_product(precision):
    random = np.random.default_rng(0)
    pattern = np.eye(45, 61, k=-3) + np.eye(45, 61, k=19) + (random.random((45, 61)) < 0.03)
    pattern[[7, 44], 2:], pattern[5:, [1, 60]] = 1, 1
    matrix = sparse.coo_array(pattern * random.normal(size=pattern.shape))
    runs = in_runs(matrix.row, matrix.col, matrix.data, precision)
    assert (np.diff(runs.ends, prepend=0) > 0).all() and len(runs.singles)

    vector, before = (random.normal(size=with_room(length)).astype(precision) for length in (61, 45))
    out = before.copy()
    product(runs, vector, out)
    expected = before[:45] + 0.5 * (matrix @ vector[:61])
    np.testing.assert_allclose(out[:45], expected, rtol=0, atol=100 * np.finfo(precision).eps)
    assert (out[45:] == before[45:]).all()
