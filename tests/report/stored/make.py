"""Store pickles of the current format. Those already stored are never written again.

Run from the project's root: python -m tests.report.stored.make
"""

import pickle
from pathlib import Path

from mixedscore import load_dataset, score_test
from mixedscore.report.storage import VERSION

FORMULAS = {
    "global": "cbind(incidence, size - incidence) ~ period + (1 | herd) + (1 | herd:period)",
    "given": "strength ~ 1 + (1 | batch/cask)",
}


def compute(compare=None):
    options = {"compare": compare, "n_resamples": 39, "rng": 1}
    return {
        "global": score_test(FORMULAS["global"], load_dataset("cbpp"), "binomial", **options),
        "given": score_test(
            FORMULAS["given"], load_dataset("Pastes"), given="(1 | batch:cask)", **options
        ),
    }


if __name__ == "__main__":
    with (Path(__file__).parent / f"format_{VERSION}.pickle").open("xb") as file:
        pickle.dump(compute(), file, protocol=4)
