"""What a problem can ask of a back end."""

from enum import Flag, auto


class Capability(Flag):
    """What a back end can honour beyond budgets and the built-in limits on seeds."""

    NONE = 0
    PACKING = auto()
    """Seeds fixed in or out, and rows over seeds that dropping a seed cannot break."""
    SEED_ROWS = auto()
    """Any other linear row over seeds, such as a minimum or an equality."""
    MODEL = auto()
    """Anything linear: rows over reach and revenue, own variables, another objective."""
    CONCAVE_VALUE = auto()
    PER_CAMPAIGN = auto()
    GENERAL_THRESHOLD = auto()
    CAMPAIGN_TERMS = auto()
    """The chance that a single campaign reaches so many, or its shortfall."""
    SET_VALUE = auto()


BEYOND_PACKING = Capability.SEED_ROWS | Capability.MODEL
BEYOND_COVERAGE = Capability.GENERAL_THRESHOLD | Capability.SET_VALUE
"""With these, reach is no weighted coverage in any world. So there is no LP, no ILP and no annealing."""
ON_WORLDS = Capability.PER_CAMPAIGN | Capability.CAMPAIGN_TERMS | BEYOND_COVERAGE
"""The needs for which a sample holds worlds."""
