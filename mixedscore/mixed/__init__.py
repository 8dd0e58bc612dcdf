"""Tests of some random terms while others are kept under the null."""

from mixedscore.mixed.given import run_given_test

__all__ = ["run_given_test"]
