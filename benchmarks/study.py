"""What the simulation studies share: seeds, workers, and the files of results."""

import argparse
import subprocess
import tempfile
import warnings
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from mixedscore import FitError, MixedScoreWarning

RESULTS = Path(__file__).with_name("results")
Trial = Callable[[np.random.Generator], dict[str, Any]]


def arguments(description: str | None, n_sets: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--sets", type=int, default=n_sets, help="data sets for each row")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    return parser


def generator(name: str, index: int) -> np.random.Generator:
    """The seed follows from the design's name, so that no one chooses it."""
    return np.random.default_rng([zlib.crc32(name.encode()), index])


def repeat(name: str, trial: Trial, n_sets: int, n_jobs: int = 1) -> pd.DataFrame:
    """Run a trial on each data set. One whose null model cannot be fitted gives an empty row."""
    runs = (range(start, min(start + 50, n_sets)) for start in range(0, n_sets, 50))
    parts = Parallel(n_jobs)(delayed(_run)(name, trial, run) for run in runs)
    return pd.DataFrame([row for part in parts for row in part])


def _run(name: str, trial: Trial, indices: range) -> list[dict[str, Any]]:
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixedScoreWarning)
        for index in indices:
            try:
                rows.append(trial(generator(name, index)))
            except FitError:
                rows.append({})
    return rows


def rejection_rate(pvalues: pd.Series, level: float) -> float:
    """The share rejected among the data sets on which the test could be made."""
    return float((pvalues.dropna() <= level).mean())


def lme4_pvalues(frames: Sequence[pd.DataFrame], full: str, null: str, family: str) -> pd.Series:
    """The p-value of lme4's anova on each frame; NaN where it fails."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sets.csv")
        pd.concat(frames, keys=range(len(frames)), names=["set", "row"]).to_csv(path)
        command = ["Rscript", Path(__file__).with_name("anova.R"), path, full, null, family]
        return pd.Series(subprocess.check_output(command, text=True).split()).astype(float)


def save(name: str, rows: list[dict[str, Any]], keys: list[str]) -> None:
    """Write rows to a results file, in place of those with the same keys."""
    path = RESULTS / f"{name}.csv"
    table = pd.DataFrame(rows)
    if path.exists():
        both = pd.concat([pd.read_csv(path), table], ignore_index=True)
        order = both.groupby(keys, sort=False, dropna=False).ngroup()
        table = both.loc[order.sort_values(kind="stable").index].drop_duplicates(keys, keep="last")
    table.to_csv(path, index=False, float_format="%.5g")
