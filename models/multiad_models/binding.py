"""Bind a constraint function to its arguments, in a form that can be pickled."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, Concatenate, ParamSpec

Arguments = ParamSpec("Arguments")
Variant = Callable[[Any], None]


def variant(rule: Callable[Concatenate[Any, Arguments], None]) -> Callable[Arguments, Variant]:
    """Turn a rule with arguments into a maker of constraints. Unlike a closure, such a constraint can be pickled.

    Parameters
    ----------
    rule : function
        It takes the model, and then any arguments.

    Returns
    -------
    function
        Call it with the arguments alone to get a constraint.

    Examples
    --------
    >>> @mo.variants.variant
    ... def reach_cap(m, most):
    ...     mo.variants.add_rows(m, "cap", m.reach["shoes"] <= most)
    >>> reach_cap(50)
    reach_cap(...)
    """
    signature = inspect.signature(rule)
    without_model = inspect.Signature(list(signature.parameters.values())[1:], return_annotation="Variant")

    @wraps(rule)
    def bind(*arguments: Any, **keywords: Any) -> Variant:
        without_model.bind(*arguments, **keywords)
        return _Bound(bind, list(map(_copied, arguments)), {key: _copied(each) for key, each in keywords.items()})

    vars(bind)["__signature__"] = without_model
    return bind


class _Bound:
    def __init__(self, decorated: Any, arguments: list[Any], keywords: dict[str, Any]) -> None:
        self.__name__ = decorated.__name__
        self._decorated, self._arguments, self._keywords = decorated, arguments, keywords

    def __call__(self, m: Any) -> Any:
        return self._decorated.__wrapped__(m, *self._arguments, **self._keywords)

    def __repr__(self) -> str:
        return f"{self.__name__}(...)"


def _copied(value: Any) -> Any:
    """A constraint runs later and more than once, so it must hold no iterator, and nothing that may change."""
    if isinstance(value, str | bytes | int | float | range) or not isinstance(value, Iterable):
        return value
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if hasattr(value, "ndim") or hasattr(value, "adj") or isinstance(value, set):  # arrays, frames and graphs
        return value.copy()  # type: ignore[attr-defined]
    return value if isinstance(value, tuple | frozenset) else list(value)
