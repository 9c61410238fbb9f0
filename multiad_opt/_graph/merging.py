"""From edges as they were listed to a graph without self-loops or repeats, and the `repeats=` rules."""

from typing import NamedTuple

import numpy as np

from multiad_opt._base.types import Floats, Ints, Mask

from .arcs import repeats

REPEAT_RULES = ("largest", "sum", "independent")
_ROUNDING = 1e-4  # files often hold 1 / in-degree to a few digits


class Merged(NamedTuple):
    """Each array has an entry for each edge as it was listed."""

    keep: Mask
    attributes: dict[str, Floats]
    multiplicity: Ints | None
    """None if nothing repeats."""
    notes: list[str]


class _Repeats(NamedTuple):
    """Edge `later[i]` repeats edge `first[i]`."""

    later: Ints
    first: Ints

    def agree_in(self, values: Floats) -> bool:
        return np.array_equal(values[self.later], values[self.first], equal_nan=True)

    def folded(self, values: Floats, operation: np.ufunc) -> Floats:
        result = values.copy()
        with np.errstate(invalid="ignore"):
            operation.at(result, self.first, values[self.later])
        return result


def merge_edges(
    node_count: int, sources: Ints, targets: Ints, directed: bool, attributes: dict[str, Floats], rule: str
) -> Merged:
    """The first of equal edges stays, and takes the attributes of the others by `rule`."""
    keep = sources != targets
    loops = len(keep) - np.count_nonzero(keep)
    notes = [f"dropped {loops:,} self-loop{'s' * int(loops > 1)}"] if loops else []
    ends = (sources, targets) if directed else (np.minimum(sources, targets), np.maximum(sources, targets))
    later, first = repeats(*ends, node_count)
    found = _Repeats(later[keep[later]], first[keep[later]])
    if not len(found.later):
        return Merged(keep, attributes, None, notes)

    keep[found.later] = False
    multiplicity = 1 + np.bincount(found.first, minlength=len(keep))
    notes.append(f"merged {len(found.later):,} repeated edge{'s' * (len(found.later) > 1)}")
    merged = {name: _merged_values(name, values, found, rule, notes) for name, values in attributes.items()}

    is_mirrored = (multiplicity[keep] == 2).all() and (sources[found.later] != sources[found.first]).all()
    if is_mirrored and all(map(found.agree_in, attributes.values())):
        if rule != "largest":
            notes.append("each edge is listed in both directions, and both count (pass directed=True if they are one)")
    else:
        notes += _what_was_lost(attributes, rule)
    return Merged(keep, merged, multiplicity, notes)


def repeated_probability(probability: float, multiplicity: Ints, rule: str) -> Floats:
    """What `rule` makes of one probability for each listed edge."""
    if rule == "independent":
        return 1.0 - (1.0 - probability) ** multiplicity
    if rule == "sum":
        return np.minimum(probability * multiplicity, 1.0)
    return np.full(len(multiplicity), float(probability))


def _merged_values(name: str, values: Floats, found: _Repeats, rule: str, notes: list[str]) -> Floats:
    if rule == "sum":
        notes.append(f"added up their {name!r}")
        return _sums(name, values, found, notes)
    if rule == "independent" and _may_be_probabilities(values):
        notes.append(f"combined their {name!r} as independent chances")
        combined = values.copy()
        combined[found.first] = 1 - found.folded(1 - values, np.multiply)[found.first]
        return combined
    if found.agree_in(values):
        return values
    notes.append(f"kept the largest {name!r} where repeats differ")
    return found.folded(values, np.maximum)


def _sums(name: str, values: Floats, found: _Repeats, notes: list[str]) -> Floats:
    """Only what is known to be a probability stops at 1: a weight of 1 on each edge may be a count."""
    sums = found.folded(values, np.add)
    if not _may_be_probabilities(values):
        return sums
    too_high = np.count_nonzero(sums > 1 + _ROUNDING)
    if too_high and name != "probability":
        return sums
    if too_high:
        notes.append(f"cut {too_high:,} sum{'s' * int(too_high > 1)} of probabilities down to 1")
    return np.minimum(sums, 1.0)


def _what_was_lost(attributes: dict[str, Floats], rule: str) -> list[str]:
    chances = [name for name, values in attributes.items() if _may_be_probabilities(values)]
    if rule != "largest":
        return [] if chances else ["they carry no probability to combine (network.multiplicity has their number)"]
    # Weights that are all 1 are what many files have for no weight at all.
    lossy = [name for name in chances if (attributes[name] % 1 > 0).any()]
    if not lossy:
        return ["each counts once (network.multiplicity has their number)"]
    condition = "" if "probability" in lossy else f", if {lossy[0]!r} is one"
    return [f"this dropped probability{condition} (pass repeats='sum' or repeats='independent' to keep it)"]


def _may_be_probabilities(values: Floats) -> bool:
    return not ((values < 0) | (values > 1)).any()
