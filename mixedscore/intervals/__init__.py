"""Estimates of the variances, and intervals that invert their score tests.

The method is that of Ekvall and Bottai (2022), with five additions.

- With few groups the score is skewed, so its tails come from four cumulants and a saddlepoint
  formula (`tails.py`).
- Near the end of a parameter's range, the test rejects mostly on the side where there is room, so
  an interval is never empty (`tails.py`).
- The score allows for the fitted coefficients as REML does, in every family. For binary and ordinal
  rows it is taken net of a variance for single rows, which absorbs Laplace's error (`score.py`).
- The score is checked against the root of the likelihood ratio, except where Laplace's method is
  biased (`search.py`).
- A structure's variance of zero is tested by its likelihood ratio (`vanishing.py`).
"""
