"""Time score_test beside its peers, and its growth with rows: python -m benchmarks.speed

Times run from formula to p-values with default arguments. The peers need R with lme4,
RLRsim, pbkrtest and mlmRev; their bootstraps are timed for 50 draws and scaled to 1,999.
The part "glmm" needs the Python package of that name.
"""

import argparse
import compileall
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import paper_models
from benchmarks.null_designs import CROSSED, HERDS, INTERCEPT, RESPONSES, SLOPE, frame_of
from benchmarks.timing import allocated_bytes, in_new_process, markdown, seconds, three_digits
from mixedscore import load_dataset, score_test

Row = dict[str, str]
SLEEP = "Reaction ~ Days + (Days | Subject)"


def pvalues(*arguments: Any, **options: Any) -> Callable[[], object]:
    return lambda: score_test(*arguments, progress=False, **options).pvalues


def logistic(n_rows: int) -> pd.DataFrame:
    return paper_models.logistic(np.random.default_rng(0), n_rows // 5, variance=0.3)


def six_slopes() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    frame = frame_of(rng, np.repeat(np.arange(100), 20))
    slopes = rng.standard_normal((5, 2000))
    effects = rng.normal(0, 0.4, (6, 100))[:, frame["g"]]
    x = frame["x"].to_numpy() + effects[0] + (effects[1:] * slopes).sum(axis=0)
    columns = {f"z{i + 1}": slope for i, slope in enumerate(slopes)}
    return frame.assign(y=RESPONSES["binary"](rng, x), **columns)


def compared(work: str, ours: float, peer: str, theirs: float) -> Row:
    return {
        "work": work,
        "seconds": three_digits(ours),
        "peer": peer,
        "its seconds": three_digits(theirs),
        "times faster": three_digits(theirs / ours),
    }


def against_r() -> Iterator[Row]:
    many, six = logistic(100_000), six_slopes()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        many.to_csv(folder / "logistic.csv")
        six.to_csv(folder / "six.csv")
        subprocess.run(["Rscript", Path(__file__).with_name("speed_peers.R"), folder], check=True)
        peers = pd.read_csv(folder / "times.csv", index_col="case")["seconds"]
        verbal, lectures = (pd.read_csv(folder / f"{n}.csv") for n in ("VerbAgg", "InstEval"))
    for case, (work, peer, run) in cases(verbal, lectures, many, six).items():
        yield compared(work, seconds(run), peer, peers[case])


def cases(
    verbal: pd.DataFrame, lectures: pd.DataFrame, many: pd.DataFrame, six: pd.DataFrame
) -> dict[str, tuple[str, str, Callable[[], object]]]:
    sleep, cbpp = load_dataset("sleepstudy"), load_dataset("cbpp").assign(row=range(56))
    herds = pvalues(HERDS, cbpp, "binomial")
    use = "use ~ age + I(age^2) + urban + livch + (urban | district)"
    anger = "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)"
    ratio, glmer, modcomp = "lme4 bootstrap likelihood ratio", "one glmer", "PBmodcomp"
    return {
        "sleepstudy": ("sleepstudy `(Days | Subject)`", ratio, pvalues(SLEEP, sleep)),
        "cbpp": ("cbpp `(1 | herd)`", ratio, herds),
        "cbpp_anova": ("cbpp `(1 | herd)`", "one glmer and anova", herds),
        "Dyestuff": (
            "Dyestuff",
            "lmer and exactRLRT",
            pvalues("Yield ~ 1 + (1 | Batch)", load_dataset("Dyestuff")),
        ),
        "Contraception": (
            "Contraception `(urban | district)`",
            glmer,
            pvalues(use, load_dataset("Contraception"), "binomial"),
        ),
        "VerbAgg": ("VerbAgg, crossed", glmer, pvalues(anger, verbal, "binomial")),
        "InstEval": (
            "InstEval, three factors",
            "one lmer",
            pvalues("y ~ service + (1 | s) + (1 | d) + (1 | dept)", lectures),
        ),
        "logistic": (
            "logistic, 20,000 x 5",
            glmer,
            pvalues(paper_models.FORMULA, many, "binomial"),
        ),
        "six": (
            "binary, q = 6, 100 x 20",
            glmer,
            pvalues("y ~ x + (z1 + z2 + z3 + z4 + z5 | g)", six, "binomial"),
        ),
        "given_slope": (
            "sleepstudy, slope given intercept",
            modcomp,
            pvalues(SLEEP, sleep, given="(1 | Subject)"),
        ),
        "given_nested": (
            "Pastes, batch given cask",
            modcomp,
            pvalues(
                "strength ~ (1 | batch/cask)", load_dataset("Pastes"), given="(1 | batch:cask)"
            ),
        ),
        "given_binomial": (
            "cbpp, row given herd",
            modcomp,
            pvalues(f"{HERDS} + (1 | row)", cbpp, "binomial", given="(1 | herd)"),
        ),
    }


def against_glmm() -> Iterator[Row]:
    """A bootstrap of the likelihood ratio needs at least a fit of the full model for each draw."""
    import glmm

    fit = partial(glmm.fit, formula=SLEEP, satterthwaite=False)
    sleep, rng = load_dataset("sleepstudy"), np.random.default_rng(0)
    line = np.polyval(np.polyfit(sleep["Days"], sleep["Reaction"], 1), sleep["Days"])
    draws = rng.normal(line, np.std(sleep["Reaction"] - line), (1999, len(sleep)))
    columns = {
        "Days": sleep["Days"].to_numpy(float),
        "Subject": sleep["Subject"].astype(str).tolist(),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of singular fits, which null draws often give
        theirs = seconds(lambda: [fit({**columns, "Reaction": y}) for y in draws])
    ours = seconds(pvalues(SLEEP, sleep))
    yield compared("sleepstudy `(Days | Subject)`", ours, "`glmm` on 1,999 draws", theirs)


def against_the_null_fit() -> Iterator[Row]:
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    for n_rows in (10**6, 10**7):
        data = logistic(n_rows)
        X = np.column_stack([np.ones(n_rows), data["x1"], data["x2"]])
        theirs = seconds(GLM(data["y"].to_numpy(), X, Binomial()).fit)
        ours = seconds(pvalues(paper_models.FORMULA, data, "binomial"))
        yield compared(f"logistic, {n_rows:,} rows", ours, "`GLM.fit` of the null", theirs)


def layout(shape: str, n_rows: int) -> Callable[[], object]:
    rng, rows = np.random.default_rng(0), np.arange(n_rows)
    formula, columns = {
        "many small clusters": (SLOPE, {"g": rows // 5}),
        "one huge cluster beside small ones": (
            SLOPE,
            {"g": np.maximum(rows - n_rows // 2, 0) // 5},
        ),
        "crossed factors": (CROSSED, {"g": rows // 20, "h": rng.integers(50, size=n_rows)}),
        "three-level nesting": (
            "y ~ x + (1 | a/b/g)",
            {"a": rows // 500, "b": rows // 50, "g": rows // 5},
        ),
        "AR(1) on one series": ("y ~ x + ar1(0 + g | 1)", {"g": rows}),
    }[shape]
    frame = frame_of(rng, rows).assign(**columns)
    frame["y"] = RESPONSES["poisson"](rng, frame["x"].to_numpy())
    return pvalues(formula, frame, "poisson")


def growth() -> Iterator[Row]:
    for shape in (
        "many small clusters",
        "one huge cluster beside small ones",
        "crossed factors",
        "three-level nesting",
        "AR(1) on one series",
    ):
        runs = [layout(shape, n_rows) for n_rows in (10**5, 10**6)]
        (short, long), (little, much) = map(seconds, runs), map(allocated_bytes, runs)
        yield {
            "Poisson, 100,000 to 1,000,000 rows": shape,
            "seconds": f"{three_digits(short)} to {three_digits(long)}",
            "time ratio": f"{long / short:.1f}",
            "MB": f"{little / 1e6:.0f} to {much / 1e6:.0f}",
            "memory ratio": f"{much / little:.1f}",
        }


def others() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    frame = frame_of(rng, np.arange(50_000) // 10, f=rng.integers(500, size=50_000))
    for family, response in (("gaussian", "gaussian"), ("binomial", "binary")):
        frame["y"] = RESPONSES[response](rng, frame["x"].to_numpy())
        taken = seconds(pvalues(f"{INTERCEPT} + factor(f)", frame, family))
        yield {"work": f"500 fixed levels on 50,000 rows, {family}", "cost": f"{taken:.2f} s"}
    # An installed package has its bytecode; a clone may not.
    compileall.compile_dir(Path(__file__).parents[1] / "mixedscore", quiet=1)
    for module, loaded in (("formulaic", "time"), ("mixedscore", "time, formulaic")):
        code = f"import {loaded}; t = time.time(); import {module}; print(time.time() - t)"
        taken = min(map(in_new_process, [code] * 5))
        after = ", once formulaic is loaded" * (module == "mixedscore")
        yield {"work": f"`import {module}`{after}", "cost": f"{taken:.2f} s"}
    kilobytes = in_new_process(
        "import re; from benchmarks.speed import logistic, paper_models, pvalues;"
        "pvalues(paper_models.FORMULA, logistic(10**7), 'binomial')();"
        r"print(re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1])"
    )
    yield {
        "work": "peak memory of the process at 10,000,000 rows, the frame included (Linux)",
        "cost": f"{kilobytes * 1024 / 1e9:.2f} GB",
    }


PARTS = {
    "peers": against_r,
    "glmm": against_glmm,
    "null": against_the_null_fit,
    "growth": growth,
    "others": others,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    for part in parser.parse_args().only:
        print(markdown(pd.DataFrame(PARTS[part]())), end="\n\n", flush=True)
