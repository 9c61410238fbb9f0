"""Every suite, by the name that the runner and docs/benchmarks.md use."""

from importlib import import_module

from suite import Suite

_THEMES = """
    default_call wide held_out own structured structured_held_out variants robust large_cascades single_campaigns
    bounds ilp proofs sampling plans scale reading first_run
"""

SUITES: dict[str, Suite] = {
    name: suite for theme in _THEMES.split() for name, suite in import_module(f"cases.{theme}").SUITES.items()
}
