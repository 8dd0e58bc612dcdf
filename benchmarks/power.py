"""The default test beside the likelihood ratio, on simulated data: python -m benchmarks.power

All tests see the same null and alternative data sets. Results go to benchmarks/results/ as they
come, and are printed at the end; with --sets 0 the stored ones are printed. Likelihood ratios
are kept in build/likelihood_ratios/: delete it after changing how they are computed. The
comparison with anova needs R with lme4, and is left out without it.
"""

import argparse
import shutil
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.pooled import gaussian_tests
from benchmarks.power_designs import DESIGNS, PAPERS
from benchmarks.size import TESTS
from benchmarks.study import (
    RESULTS,
    arguments,
    generator,
    lme4_pvalues,
    rejection_rate,
    repeat,
    save,
)
from benchmarks.timing import markdown
from mixedscore import score_test

Array = np.ndarray
CACHE = Path(__file__).parents[1] / "build" / "likelihood_ratios"
LEVEL = 0.05
DRAWS = 199
_MANY_SETS = 1000  # from here on, Gaussian designs with a fixed layout share their null draws
CHEAP_NULLS = 25  # for each null data set, where spectra give the null ratios
TABLES = {
    "Power at 0.05, of the default as it is run": [
        *("variance", "sets", "likelihood ratio", "default", "difference", "error"),
        *("missed", "clear"),
    ],
    "Power at critical values from the same null data sets": [
        *("calibrated ratio", "calibrated default", "calibrated difference", "calibrated error"),
        "paper",
    ],
    "Size at 0.05": [*TESTS, "refused"],
    "Beside lme4's anova": ["shared sets", "default on those", "lme4 on those"],
}


def source(name: str, null: bool) -> tuple[str, float]:
    """The name that seeds the data sets, and their variance."""
    design = DESIGNS[name]
    return (f"{design.null_of or name}, null", 0.0) if null else (name, design.variance)


def data_sets(name: str, null: bool, indices: range) -> list[pd.DataFrame]:
    seed, variance = source(name, null)
    return [DESIGNS[name].draw(generator(seed, index), variance) for index in indices]


def _ratios(name: str, null: bool, indices: range) -> Array:
    return DESIGNS[name].ratios(data_sets(name, null, indices))


def likelihood_ratios(
    name: str, null: bool, n_sets: int, n_jobs: int = 1, cache: Path | None = None
) -> Array:
    known, path = np.empty(0), None
    if cache:
        # Naming the file for the first response keeps a changed design from finding old ratios.
        first = data_sets(name, null, range(1))[0]["y"].to_numpy().round(6)
        path = cache / f"{zlib.crc32(DESIGNS[name].formula.encode() + first.tobytes()):08x}.npy"
        known = np.load(path) if path.exists() else known
    runs = [range(start, min(start + 250, n_sets)) for start in range(len(known), n_sets, 250)]
    parts = Parallel(n_jobs)(delayed(_ratios)(name, null, run) for run in runs)
    known = np.concatenate([known, *parts])
    if path and runs:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, known)
    return known[:n_sets]


def cheap_null_ratios(name: str, n_sets: int) -> Array:
    """Further null ratios, where they need no data set."""
    spectra, rng = DESIGNS[name].spectra, generator(f"{source(name, True)[0]} ratios", 0)
    if spectra is None:
        return np.empty(0)
    n_runs = CHEAP_NULLS if len(spectra.shapes) == 1 else CHEAP_NULLS // 5
    return np.concatenate([spectra.null_ratios(rng, n_sets) for _ in range(n_runs)])


def our_tests(
    name: str, null: bool, n_sets: int, n_jobs: int = 1, n_resamples: int = DRAWS
) -> pd.DataFrame:
    """A row for each data set, of NaN if it is refused."""
    seed, variance = source(name, null)
    design = DESIGNS[name]
    if design.spectra is not None and n_sets >= _MANY_SETS:
        frames, rng = data_sets(name, null, range(n_sets)), generator(f"{seed}, draws", 0)
        return gaussian_tests(design.formula, frames, rng, **design.options)

    def trial(rng: np.random.Generator) -> dict[str, float]:
        result = score_test(
            design.formula,
            design.draw(rng, variance),
            design.family,
            n_resamples=n_resamples,
            rng=rng,
            progress=False,
            **design.options,
        )
        compared = result.to_frame().loc["combined", "compared"]
        return {**result.pvalues, "compared": compared, "paper": result.statistic}

    return repeat(seed, trial, n_sets, n_jobs).reindex(columns=[*TESTS, "compared", "paper"])


def our_pvalues(name: str, n_sets: int, n_jobs: int = 1, n_resamples: int = DRAWS) -> pd.Series:
    return our_tests(name, False, n_sets, n_jobs, n_resamples)["combined"]


def calibrated(values: Array, nulls: Array) -> Array:
    """Monte Carlo p-values. Ties count against a value, and a refusal rejects nothing."""
    values, nulls = (np.nan_to_num(array, nan=-np.inf) for array in (values, nulls))
    return (1 + len(nulls) - np.searchsorted(np.sort(nulls), values)) / (1 + len(nulls))


def power_of(values: Array, nulls: Array) -> float:
    return float(np.mean(calibrated(values, nulls) <= LEVEL))


def measure_power(
    name: str, n_sets: int, n_jobs: int = 1, n_resamples: int = DRAWS, cache: Path | None = None
) -> dict[str, Any]:
    """Differences are ours less the likelihood ratio's, and errors are their standard errors.

    "clear" counts the data sets where the likelihood ratio has p < 0.001, and "missed" those of
    them where the default has p > 0.1 or none.
    """
    null, ours = (our_tests(name, side, n_sets, n_jobs, n_resamples) for side in (True, False))
    null_ratios, ratios = (
        likelihood_ratios(name, side, n_sets, n_jobs, cache) for side in (True, False)
    )
    reference = np.concatenate([null_ratios, cheap_null_ratios(name, n_sets)])
    pvalues, compared = ours["combined"].to_numpy(), ours["compared"].to_numpy()
    null_compared = null["compared"].to_numpy()

    def differences(sets: Array, nulls: Array, references: Array) -> tuple[float, float]:
        return (
            np.mean(pvalues[sets] <= LEVEL) - power_of(ratios[sets], references),
            power_of(compared[sets], null_compared[nulls])
            - power_of(ratios[sets], null_ratios[nulls]),
        )

    # The null data sets are resampled too, since the critical values are estimates.
    rng, every = generator(f"{name}, errors", 0), np.arange(n_sets)
    resampled = [
        differences(*rng.choice(n_sets, (2, n_sets)), rng.choice(reference, len(reference)))
        for _ in range(200)
    ]
    found, errors = differences(every, every, reference), np.std(resampled, axis=0, ddof=1)
    clear = calibrated(ratios, reference) < 0.001
    row = {
        "design": name,
        "variance": DESIGNS[name].variance,
        "sets": n_sets,
        "refused": int(null["combined"].isna().sum() + ours["combined"].isna().sum()),
        **{test: rejection_rate(null[test], LEVEL) for test in TESTS},
        "likelihood ratio": power_of(ratios, reference),
        "default": float(np.mean(pvalues <= LEVEL)),
        "difference": found[0],
        "error": errors[0],
        "missed": int(np.sum(clear & ~(pvalues <= 0.1))),
        "clear": int(clear.sum()),
        "calibrated ratio": power_of(ratios, null_ratios),
        "calibrated default": power_of(compared, null_compared),
        "calibrated difference": found[1],
        "calibrated error": errors[1],
        "paper": power_of(ours["paper"].to_numpy(), null["paper"].to_numpy()),
    }
    if name in PAPERS and shutil.which("Rscript"):
        row |= beside_lme4(name, ours["combined"])
    return row


def beside_lme4(name: str, ours: pd.Series) -> dict[str, Any]:
    """lme4 is slow, so it gets the first eighth of the data sets."""
    frames = data_sets(name, False, range(max(len(ours) // 8, 1)))
    theirs = lme4_pvalues(frames, DESIGNS[name].formula, "y ~ x1 + x2", DESIGNS[name].family)
    return {
        "shared sets": theirs.count(),
        "default on those": rejection_rate(ours[theirs.dropna().index], LEVEL),
        "lme4 on those": rejection_rate(theirs, LEVEL),
    }


def report(rows: pd.DataFrame) -> str:
    counts = ("sets", "refused", "missed", "clear", "shared sets")
    tables = []
    for title, columns in TABLES.items():
        table = rows.set_index("design").reindex(columns=columns).dropna(how="all")
        for column in columns:
            form = "{:.0f}" if column in counts else "{:g}" if column == "variance" else "{:.3f}"
            table[column] = table[column].map(form.format).replace("nan", "–")
        tables.append(f"{title}\n\n{markdown(table.reset_index())}\n")
    return "\n".join(tables)


def main(options: argparse.Namespace) -> None:
    for name in (name for name in DESIGNS if options.sets and options.matching in name):
        if options.ratios_only:
            null, other = (
                likelihood_ratios(name, side, options.sets, options.jobs, CACHE)
                for side in (True, False)
            )
            reference = np.concatenate([null, cheap_null_ratios(name, options.sets)])
            print(f"{power_of(other, reference):.3f}  {name}", flush=True)
        else:
            row = measure_power(name, options.sets, options.jobs, cache=CACHE)
            save("power", [row], ["design"])
    if not options.ratios_only and (RESULTS / "power.csv").exists():
        print(report(pd.read_csv(RESULTS / "power.csv")))


if __name__ == "__main__":
    parser = arguments(__doc__, 4000)
    parser.add_argument("--matching", default="", help="run only designs with this in their name")
    parser.add_argument(
        "--ratios-only", action="store_true", help="store the likelihood ratios, print their power"
    )
    main(parser.parse_args())
