"""The result of a test: its tables, its summary and its plot."""

from mixedscore.report.result import ScoreTestResult

__all__ = ["ScoreTestResult"]
