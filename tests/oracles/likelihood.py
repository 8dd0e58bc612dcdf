"""The null model: numerical derivatives of its log density, and its maximum likelihood fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

COMPLEX_STEP = 1e-30


class NoFit(Exception):
    """No maximum inside the parameter space: separation, a mean at its bound, a Poisson limit."""


@dataclass(frozen=True)
class Likelihood:
    """`parameters` is beta followed by the family's own. Row-wise inputs are columns."""

    family: Any
    y: np.ndarray
    X: np.ndarray
    offset: np.ndarray
    weights: np.ndarray

    def split(self, parameters):
        beta, extra = np.split(parameters, [self.X.shape[1]])
        return self.X @ beta[:, None] + self.offset, extra

    def log_density(self, y, parameters):
        return self.family.log_density(y, *self.split(parameters), self.weights)

    def U(self, y, parameters, shift=0.0):
        eta, extra = self.split(parameters)
        step = COMPLEX_STEP * self.family.eta_unit(eta)
        return self.family.log_density(y, eta + shift + 1j * step, extra, self.weights).imag / step

    def V(self, y, parameters):
        """Minus the sixth-order central difference of U."""
        step = 2e-3 * self.family.eta_unit(self.split(parameters)[0])
        stencil = {1: 45, 2: -9, 3: 1, -1: -45, -2: 9, -3: -1}
        return -sum(c * self.U(y, parameters, k * step) for k, c in stencil.items()) / (60 * step)

    def scores(self, y, parameters):
        """The score of every null parameter, with shape (rows, values of y, parameters)."""
        eta, extra = self.split(parameters)
        of_beta = self.U(y, parameters)[:, :, None] * self.X[:, None, :]
        of_extra = [
            self.family.log_density(y, eta, extra + step, self.weights).imag / COMPLEX_STEP
            for step in 1j * COMPLEX_STEP * np.eye(len(extra))
        ]
        return np.dstack([of_beta, *of_extra])

    def total(self, parameters):
        total = self.log_density(self.y, parameters).sum()
        return total if np.isfinite(total) else -np.inf

    def gradient(self, parameters):
        return self.scores(self.y, parameters).sum(axis=(0, 1))

    def start(self):
        """Regress a rough eta on X; flatten it if that leaves the link's range."""
        eta, extra = self.family.start(self.y, self.weights)
        eta = np.where(np.isfinite(eta), eta, np.median(eta[np.isfinite(eta)]))
        sizes = np.linalg.norm(self.X, axis=0)
        for target in (eta, np.full_like(eta, eta.mean()), np.full_like(eta, eta.min())):
            beta = np.linalg.lstsq(self.X / sizes, target - self.offset, rcond=None)[0]
            parameters = np.r_[beta.ravel() / sizes, extra]
            if np.isfinite(self.total(parameters)):
                return parameters
        raise NoFit("No valid starting point.")

    def newton_step(self, parameters):
        """Newton's step with the Hessian's eigenvalues made negative, so that it goes uphill."""
        eta, extra = self.split(parameters)
        of_beta = 1 / np.abs(self.X / self.family.eta_unit(eta)).max(axis=0)
        units = np.r_[of_beta, np.ones(len(extra))]
        nudges = 1e-5 * np.diag(units)
        changes = [self.gradient(parameters + h) - self.gradient(parameters - h) for h in nudges]
        hessian = np.array(changes) * units / 2e-5
        if not (np.isfinite(hessian).all() and hessian.diagonal().all()):
            raise NoFit("The fit reached the edge of the parameter space.")
        sizes = np.sqrt(np.abs(hessian.diagonal()))
        values, vectors = np.linalg.eigh(hessian / np.outer(sizes, sizes))
        if np.abs(values).min() < 1e-12:
            raise NoFit("The likelihood is flat in some direction.")
        slope = self.gradient(parameters) * units / sizes
        step = vectors @ (vectors.T @ slope / np.abs(values)) / sizes
        return step * units, np.abs(step).max()

    @np.errstate(all="ignore")  # trial points may lie outside the link's range
    def maximize(self):
        parameters = self.start()
        for _ in range(100):
            step, length = self.newton_step(parameters)
            if length < 1e-8:
                return parameters + step
            step /= max(1, length / 2)
            current = self.total(parameters)
            while self.total(parameters + step) < current - 1e-11 * (1 + abs(current)):
                step /= 2
            parameters = parameters + step
        raise NoFit("Newton's method did not converge.")
