"""Every suite, by the name that the runner and docs/benchmarks.md use."""

from cases import bounds, default_call, held_out, ilp, own, plans, reading, robust, sampling, scale, variants, wide
from suite import Suite

_THEMES = default_call, wide, held_out, own, variants, robust, bounds, ilp, sampling, plans, scale, reading

SUITES: dict[str, Suite] = {name: suite for theme in _THEMES for name, suite in theme.SUITES.items()}
