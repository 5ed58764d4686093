"""Least squares: what the analysis of simulated curves and the fit to measured ones share."""

import numpy as np

from qkframework.base.constants import Array

# Of a Jacobian with unit columns: a direction below this is flat to within the error of finite differences.
_FLAT = 1e-5


def project(basis: Array, values: Array) -> tuple[Array, Array]:
    """The coefficients of the best sum of the rows of `basis`, and what it leaves of `values`."""
    coefficients = np.linalg.lstsq(basis.T, values, rcond=1e-12)[0]
    return coefficients, values - coefficients @ basis


def noise(residuals: Array) -> float:
    """The standard deviation of the part that changes from point to point."""
    return float(np.median(np.abs(np.diff(residuals, 2))) / (0.6745 * np.sqrt(6)))


def variance(residuals: Array, fitted: int) -> float:
    """The variance of independent errors that would weigh as much as these residuals.

    Noise changes sign at every second point. Where residuals do so less often, fewer points are independent;
    otherwise a smooth misfit would vanish from the uncertainties as the points grow dense.
    """
    independent = min(2 * int(np.diff(residuals > 0).sum()), len(residuals))
    return float(residuals @ residuals / max(independent - fitted, 1))


def covariance(jacobian: Array) -> tuple[Array, Array]:
    """The covariance for errors of size one, and which parameters take part in a change that does nothing."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    _, sizes, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    flat = sizes < _FLAT
    scaled = directions / np.maximum(sizes, _FLAT)[:, None] / norms
    return scaled[~flat].T @ scaled[~flat], np.linalg.norm(directions[flat], axis=0) > 0.01
