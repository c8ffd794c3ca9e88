"""The Kalman filter, in arithmetic that gives the same bits on every CPU."""

from typing import Final

import numpy as np

from ...base.arrays import Matrix
from ...base.kernels import kernel
from .arithmetic import diagonal, plus_diagonal, product, solve_definite, times

# R gets this share of diag(C P Cᵀ), so that a gain exists where outputs repeat each other.
LEAST_SHARE: Final = 1e-13


@kernel
def congruence(G: Matrix, P: Matrix) -> Matrix:
    """The covariance G P Gᵀ of G z, where z has the covariance P."""
    return product(product(G, P), G.T)


@kernel
def gain_for(CP: Matrix, S: Matrix) -> Matrix:
    """The Kalman gain M = P Cᵀ S⁻¹, where S = C P Cᵀ + R is the innovation's covariance."""
    return solve_definite(S, CP).T.copy()


@kernel
def kalman_predict(A: Matrix, Z: Matrix, Q: Matrix) -> Matrix:
    """The covariance one step on, where Q is that of w."""
    return congruence(A, Z) + Q


@kernel
def kalman_correct(C: Matrix, z: Matrix, Z: Matrix, q: Matrix, R: Matrix) -> tuple[Matrix, Matrix]:
    """The estimate and its covariance after the sample q, whose noise has the covariance R."""
    CZ = product(C, Z)
    CZC = product(CZ, C.T)
    R = plus_diagonal(R, LEAST_SHARE * diagonal(CZC))
    M = gain_for(CZ, CZC + R)
    # Joseph's form keeps Z positive, but rounding would let it drift from symmetry.
    Z = congruence(np.eye(len(z)) - product(M, C), Z) + congruence(M, R)
    Z = (Z + Z.T.copy()) / 2
    innovation = q - times(C, z)
    return z + times(M, innovation), Z
