"""The copies of the coder agree on any CPU because every sum is taken in one fixed order."""

from functools import reduce
from operator import add

import numpy as np
import pytest

from jamloop.theory.linear.arithmetic import product, solve_definite
from jamloop.theory.linear.maps import LinearMap


def left_to_right(row, column):
    return reduce(add, (float(a) * float(b) for a, b in zip(row, column, strict=True)))


@pytest.mark.parametrize("size", [1, 4, 12, 30])
def test_products_have_the_bits_of_scalar_arithmetic(size):
    left, right = np.random.default_rng(size).normal(size=(2, size, size))
    expected = [[left_to_right(row, column) for column in right.T] for row in left]
    assert product(left, right).tolist() == expected
    u, v = right[0].tolist(), right[-1].tolist()
    both = np.hstack([left, right])
    assert LinearMap(left, right).of(u + v) == [left_to_right(row, u + v) for row in both]


def test_solving_agrees_with_lapack():
    root, right = np.random.default_rng(0).normal(size=(2, 6, 6))
    matrix = root @ root.T + np.eye(6)
    np.testing.assert_allclose(solve_definite(matrix, right), np.linalg.solve(matrix, right))
