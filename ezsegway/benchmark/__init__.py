"""Strategies side by side, on the same updates under the same conditions."""

from ezsegway.benchmark.figures import Benchmark, Sample, Spread, Summary
from ezsegway.benchmark.running import DEFAULT_STRATEGIES, bench

__all__ = ["DEFAULT_STRATEGIES", "Benchmark", "Sample", "Spread", "Summary", "bench"]
