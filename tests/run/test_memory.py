"""A call frees its samples as it returns. The garbage collector counts objects, not bytes, so it can come late."""

import gc
from functools import partial

import pytest

import multiad_opt as mo
from toys import karate

PLAIN = karate(max_seeds=4)
CALLS = {
    name: partial(mo.solve, PLAIN, name, size=500)
    for name in ("auto", "greedy", "local-search", "lp-rounding", "continuous-greedy", "search", "ilp")
} | {
    "a growing sample": partial(mo.solve, PLAIN, accuracy=0.05),
    "a constraint": partial(mo.solve, PLAIN.replace(constraints=[mo.variants.minimum_reach(1)]), accuracy=0.05),
    "worlds": partial(mo.solve, PLAIN.replace(billing="per_campaign"), size=50),
    "a bound": partial(mo.upper_bound, PLAIN),
}


def samples_alive():
    return sum(type(each) is mo.Sample for each in gc.get_objects())


@pytest.mark.parametrize("name", CALLS)
def test_no_sample_outlives_its_call(name):
    CALLS[name](rng=0)  # compiling leaves cycles of its own
    gc.collect()
    gc.disable()
    try:
        before = samples_alive()
        CALLS[name](rng=0)
        assert samples_alive() == before
    finally:
        gc.enable()
