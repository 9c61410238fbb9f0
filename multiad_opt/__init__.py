"""Coordinate several ad campaigns on one social network."""

from ._errors import InputError, MultiAdError, MultiAdWarning
from ._network import Network

__all__ = ["InputError", "MultiAdError", "MultiAdWarning", "Network"]
