"""Size, power and speed of the test with `given`, on simulated data, beside lme4 and pbkrtest.

    python benchmarks/given_study.py            # writes benchmarks/results/given.csv

It needs Rscript with lme4 and pbkrtest, and about 25 minutes on one core.
"""

import argparse
import io
import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mixedscore import MixedScoreError, MixedScoreWarning, score_test

HERE = Path(__file__).parent
LEVEL = 0.05
DRAWS = 199
TIMED_DRAWS = 99
SEED = 2006


@dataclass(frozen=True)
class Study:
    """The kept effect has variance 1. Under the alternative the tested one has `variance`."""

    name: str
    kind: str
    shape: tuple[int, ...]
    family: str
    variance: float

    @property
    def formula(self) -> str:
        random = {"slope": "(x | a)", "nested": "(1 | b/a)", "crossed": "(1 | a) + (1 | b)"}
        return f"y ~ x + {random[self.kind]}"

    @property
    def given(self) -> str:
        return "(1 | b:a)" if self.kind == "nested" else "(1 | a)"

    def simulate(self, variance: float, rng: np.random.Generator) -> pd.DataFrame:
        index = np.indices(self.shape).reshape(len(self.shape), -1)
        a, b = index[:2]
        if self.kind == "nested":
            a, b = index[0] * self.shape[1] + index[1], index[0]
        x = rng.standard_normal(len(a))
        kept, tested = rng.standard_normal((2, len(a)))
        added = tested[a] * x if self.kind == "slope" else tested[b]
        eta = 0.5 * x + kept[a] + np.sqrt(variance) * added
        if self.family == "binomial":
            y = rng.binomial(1, 1 / (1 + np.exp(-eta)))
        elif self.family == "poisson":
            y = rng.poisson(np.exp(0.5 + eta))
        else:
            y = rng.normal(eta)
        return pd.DataFrame({"y": y, "x": x, "a": a, "b": b})

    def pvalue(self, data: pd.DataFrame, draws: int, rng: np.random.Generator) -> float:
        """The p-value, or NaN if the data are refused."""
        try:
            return score_test(
                self.formula,
                data,
                self.family,
                given=self.given,
                n_resamples=draws,
                rng=rng,
                progress=False,
            ).pvalue
        except MixedScoreError:
            return np.nan

    def run_r(self, task: str, frames: list[pd.DataFrame]) -> np.ndarray:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "data.csv"
            pd.concat(frames, keys=range(len(frames)), names=["set", "row"]).to_csv(path)
            models = [self.formula, f"y ~ x + {self.given}", self.family, str(TIMED_DRAWS)]
            command = ["Rscript", str(HERE / "given_study.R"), task, str(path), *models]
            output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        return np.loadtxt(io.StringIO(output), ndmin=1)


STUDIES = (
    Study("slope given intercept, Gaussian 18 x 10", "slope", (18, 10), "gaussian", 0.12),
    Study("slope given intercept, binary 50 x 8", "slope", (50, 8), "binomial", 0.8),
    Study("slope given intercept, Poisson 30 x 6", "slope", (30, 6), "poisson", 0.05),
    Study("outer given inner, Gaussian 10 x 3 x 2", "nested", (10, 3, 2), "gaussian", 0.8),
    Study("one crossed factor given another, Gaussian 15 x 8", "crossed", (15, 8), "gaussian", 0.1),
)


def rate(measure: str, test: str, pvalues: np.ndarray, level: float = LEVEL) -> dict[str, object]:
    value = float(np.mean(pvalues <= level))
    return {
        "measure": measure,
        "test": test,
        "value": round(value, 4),
        "standard_error": round(np.sqrt(value * (1 - value) / len(pvalues)), 4),
        "data_sets": len(pvalues),
        "failed": int(np.isnan(pvalues).sum()),
    }


def measure(study: Study, n_size: int, n_power: int) -> Iterator[dict[str, object]]:
    null, other, draws = np.random.default_rng([SEED, STUDIES.index(study)]).spawn(3)
    pvalues = np.array([study.pvalue(study.simulate(0, null), DRAWS, draws) for _ in range(n_size)])
    yield rate("size at 0.05", "mixedscore", pvalues)
    yield rate("size at 0.01", "mixedscore", pvalues, 0.01)
    frames = [study.simulate(study.variance, other) for _ in range(n_power)]
    power = f"power at variance {study.variance}"
    yield rate(power, "mixedscore", np.array([study.pvalue(f, DRAWS, draws) for f in frames]))
    yield rate(power, "lme4 anova", study.run_r("anova", frames))
    start = time.process_time()
    study.pvalue(frames[0], TIMED_DRAWS, draws)
    seconds = {"mixedscore": time.process_time() - start}
    seconds["pbkrtest PBmodcomp"] = study.run_r("time", frames[:1])[0]
    for test, value in seconds.items():
        timed = f"CPU seconds for {TIMED_DRAWS} draws"
        yield {"measure": timed, "test": test, "value": round(value, 4), "data_sets": 1}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=4000, help="data sets under each null")
    parser.add_argument("--power", type=int, default=300, help="data sets under each alternative")
    parser.add_argument("--output", type=Path, default=HERE / "results" / "given.csv")
    options = parser.parse_args()
    warnings.simplefilter("ignore", MixedScoreWarning)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    rows = []
    for study in STUDIES:
        for row in measure(study, options.size, options.power):
            rows.append({"design": study.name, **row})
            print(*rows[-1].values(), sep=" | ", flush=True)
        pd.DataFrame(rows).convert_dtypes().to_csv(options.output, index=False)


if __name__ == "__main__":
    main()
