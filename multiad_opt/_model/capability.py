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


BEYOND_PACKING = Capability.SEED_ROWS | Capability.MODEL
