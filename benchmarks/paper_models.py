"""The simulated designs of Zhu and Zhang (2006, section 4.1), covariates redrawn each time."""

import numpy as np
import pandas as pd

FORMULA = "y ~ x1 + x2 + (1 + z1 | cluster)"


def covariates(rng: np.random.Generator, n_clusters: int, size: int) -> pd.DataFrame:
    x1, x2, z1 = rng.standard_normal((3, n_clusters * size))
    cluster = np.repeat(np.arange(n_clusters), size)
    return pd.DataFrame({"x1": x1, "x2": x2, "z1": z1, "cluster": cluster})


def _effects(
    rng: np.random.Generator, frame: pd.DataFrame, variance: float, rho1: float, rho2: float
) -> np.ndarray:
    cluster = frame["cluster"].to_numpy()
    root = np.sqrt(variance) * np.linalg.cholesky([[1, rho1], [rho1, rho2]])
    intercepts, slopes = root @ rng.standard_normal((2, cluster[-1] + 1))
    return intercepts[cluster] + slopes[cluster] * frame["z1"].to_numpy()


def linear(
    rng: np.random.Generator,
    n_clusters: int,
    variance: float = 0.0,
    rho1: float = 0.5,
    rho2: float = 1.0,
    perturbation: float = 0.0,
) -> pd.DataFrame:
    """Model (19), in clusters of 4. `perturbation` is the variance of the log error variance."""
    frame = covariates(rng, n_clusters, 4)
    mean = 1 + frame["x1"].to_numpy() + frame["x2"].to_numpy()
    spread = np.exp(rng.normal(0, np.sqrt(perturbation), len(frame)) / 2)
    return frame.assign(y=rng.normal(mean + _effects(rng, frame, variance, rho1, rho2), spread))


def logistic(
    rng: np.random.Generator,
    n_clusters: int,
    variance: float = 0.0,
    rho1: float = 0.5,
    rho2: float = 1.0,
    perturbation: float = 0.0,
    trials: int = 1,
) -> pd.DataFrame:
    """Model (18), in clusters of 5. `perturbation` is the variance of a row's own intercept."""
    frame = covariates(rng, n_clusters, 5)
    eta = 1 + 0.8 * frame["x1"].to_numpy() + 0.5 * frame["x2"].to_numpy()
    eta += _effects(rng, frame, variance, rho1, rho2)
    eta += rng.normal(0, np.sqrt(perturbation), len(frame))
    return frame.assign(y=rng.binomial(trials, 1 / (1 + np.exp(-eta))))
