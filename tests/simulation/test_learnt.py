"""What a formula learns from the user's frame stays when `power` resizes the frame."""

import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib.externals.loky import get_reusable_executor

from mixedscore import MixedScoreWarning, power
from mixedscore.simulation.clusters import Resizer
from mixedscore.simulation.model import MixedModel, Specification

FRAME = pd.DataFrame(
    {
        "g": np.repeat(np.arange(10), 6),
        "t": np.tile(np.arange(6.0), 10),
        "x": np.random.default_rng(0).normal(size=60) + np.repeat(np.arange(10), 6),
        "f": np.where(np.arange(60) < 3, "a", np.resize(["b", "c", "d"], 60)),
        "row": np.arange(60),
    }
)
QUICK = {"n_simulations": 20, "n_resamples": 19, "rng": 1, "progress": False}


@pytest.mark.parametrize(
    "term",
    [
        *("poly(x, 2)", "bs(x, df = 4)", "ns(x, 2)", "cr(x, df = 3, constraints = 'center')"),
        *("scale(x)", "center(x)", "standardize(x)", "I((x - mean(x)) / sd(x))", "rank(x)"),
        *("cut(x, 3)", "cut(x, quantile(x))", "I(x > quantile(x, 0.4))", "ave(x, t)", "own(x)"),
        *("f", "ordered(f)", "C(f, contr.sum)", "as.numeric(factor(f))"),
    ],
)
def test_a_copy_of_a_row_keeps_its_columns(term):
    formula, context = f"y ~ {term} + ({term} | g)", {"own": lambda x: x - x.mean()}
    blank = Specification(formula, "gaussian", *[None] * 9, context=context)
    design = blank.design(FRAME)
    beta = np.arange(1.0, design.fixed.shape[1] + 1)
    own = Specification(formula, "gaussian", beta, np.diag(beta), *[None] * 7, context=context)
    resizer, rng = Resizer(own, FRAME), np.random.default_rng(0)
    for n_clusters in (8, 8, 8, 8, 25):
        specification, frame = resizer.resize(n_clusters, rng)
        model = MixedModel(specification, frame)
        copied = frame["row"].isin(design.rows)
        expected = pd.DataFrame(design.fixed, design.rows).loc[frame["row"][copied]].to_numpy()
        np.testing.assert_allclose(model.fixed, expected @ beta, atol=1e-12)
        (effects,) = model.effects.values()
        root = effects.z @ (effects.root @ np.eye(effects.root.shape[1]))
        np.testing.assert_allclose(np.square(root).sum(axis=1), expected**2 @ beta, atol=1e-9)


def test_power_equals_that_of_the_basis_as_a_column():
    centred = FRAME.t - FRAME.t.mean()
    frame = FRAME.assign(p=centred / np.linalg.norm(centred))
    options = {"coefficients": [0, 1], "covariances": 6, "n_clusters": [7, 40], **QUICK}
    learnt = power("y ~ poly(t, 1) + (0 + poly(t, 1) | g)", frame, **options)
    pd.testing.assert_frame_equal(learnt, power("y ~ p + (0 + p | g)", frame, **options))


@pytest.mark.filterwarnings("ignore::mixedscore.MixedScoreWarning")
def test_a_subsample_that_lacks_a_level_is_still_tested():
    options = {"coefficients": [0, 1, 2, 3], "covariances": 1, "n_clusters": 5, **QUICK}
    table = power("y ~ f + (1 | g)", FRAME, **options).set_index("test")
    assert table.loc["combined", "n_untestable"] == 0


def on_drawn_frames(term, width):
    def draw(rng, n):
        return FRAME[FRAME.g < n].assign(x=lambda frame: rng.uniform(size=len(frame)))

    options = {
        **QUICK,
        "n_simulations": 2,
        "n_clusters": [5, 10],
        "coefficients": [0] * (width + 1),
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        power(f"y ~ {term} + (1 | g)", draw, covariances=1, **options)
    return [str(w.message) for w in caught if w.category is MixedScoreWarning]


@pytest.mark.parametrize(
    ("term", "width"), [("poly(t, 1)", 1), ("scale(t)", 1), ("bs(x, df = 4)", 4)]
)
def test_a_transform_of_frames_from_a_function_is_reported(term, width):
    (text,) = on_drawn_frames(term, width)
    assert text.startswith(f"{term} is learnt afresh")


@pytest.mark.parametrize(
    ("term", "width"), [("poly(x, 2, raw = TRUE)", 2), ("scale(x, 1, 2)", 1), ("bs(t)", 3)]
)
def test_one_that_is_the_same_on_every_frame_is_not(term, width):
    assert not on_drawn_frames(term, width)


def test_a_lambda_reaches_the_workers_and_unused_entries_stay_behind():
    context = {"own": lambda t, by: t / by, "k": 4, "lock": threading.Lock()}
    options = {"coefficients": 0, "covariances": 0.2, "alpha": [0.1, 0.3, 0.5], **QUICK}
    try:
        found = power("y ~ (0 + own(t, k) | g)", FRAME, context=context, n_jobs=2, **options)
    finally:
        get_reusable_executor().shutdown()
    pd.testing.assert_frame_equal(found, power("y ~ (0 + I(t / 4) | g)", FRAME, **options))
