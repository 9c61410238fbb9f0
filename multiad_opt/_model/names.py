"""What rows and variables are called in messages and tables."""

from typing import Any, NamedTuple

SCALAR = ...
"""The index of a row that has none. None would not do, as it may label a node."""


class Name(NamedTuple):
    """A row or variable: its Pyomo component, its index there, and the user's function that made it."""

    component: str
    at: Any = SCALAR
    function: str = ""

    def __str__(self) -> str:
        if self.at is SCALAR:
            return self.component
        index = ", ".join(map(str, self.at)) if type(self.at) is tuple else self.at
        return f"{self.component}[{index}]"

    def described(self) -> str:
        return f"{self} (from {self.function})" if self.function and self.function != self.component else str(self)
