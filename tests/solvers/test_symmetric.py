"""Inverses and solves by strips, against LAPACK in float64."""

import numpy as np
import pytest

from lps_cli.mixed.symmetric import conjugate_gradients, invert, product


def covariance(size):
    codes = np.random.default_rng(size).standard_normal((size, 20))
    return np.eye(size) + codes @ codes.T / 20


@pytest.mark.parametrize("size", [1, 255, 256, 257, 700])
def test_the_inverse_is_lapacks_and_the_same_on_any_threads(size):
    matrix = covariance(size)
    one, three = (invert(matrix.astype(np.float32), threads) for threads in (1, 3))
    assert np.abs(one - np.linalg.inv(matrix)).max() < 1e-5
    np.testing.assert_array_equal(one, three)


def test_conjugate_gradients_solve_each_column_even_one_of_zeros():
    matrix, columns = covariance(2100), np.random.default_rng(0).standard_normal((2100, 3))
    single, columns = matrix.astype(np.float32), columns * [1, 1e-6, 0]
    found = conjugate_gradients(lambda x: product(single, x, 2), lambda x: x, columns)
    errors = np.linalg.norm(matrix @ found - columns, axis=0)
    assert (errors <= 1e-4 * np.linalg.norm(columns, axis=0)).all()
