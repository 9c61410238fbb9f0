"""The public names, arguments and flags as plain data. Run this file to print them for a release."""

import dataclasses
import inspect
import json
from importlib.metadata import entry_points

import multiad_opt as mo
from multiad_opt._cli.arguments import _parsers


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        marks.get(each.kind, "") + each.name + ("" if each.default is each.empty else f"={each.default!r}")
        for each in parameters
        if not each.name.startswith("_")
    ]


def surface():
    """Each name with its arguments. A star marks one that is given by keyword only."""
    found = {}
    for prefix, module in ("", mo), ("backend.", mo.backend), ("variants.", mo.variants):
        for name in module.__all__:
            item = getattr(module, name)
            found[prefix + name] = arguments(item) if inspect.isfunction(item) else []
            if not inspect.isclass(item):
                continue
            fields = [each.name for each in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
            for member in {*fields, *dir(item)} - {*dir(Exception), *dir(tuple)} | {"__init__"}:
                value = getattr(item, member, None)
                is_ours = str(getattr(value, "__module__", "")).startswith("multiad") and inspect.isroutine(value)
                if member == "__init__" or not member.startswith("_"):
                    found[f"{prefix}{name}.{member}"] = arguments(value) if is_ours and callable(value) else []
    for name in mo.backends():
        found[f"back end {name}"] = ["*" + each.lstrip("*") for each in arguments(_backend(name))]
    for name, parser in _parsers()[1].items():
        found[f"command {name}"] = [
            f"*{flag}={each.default}" for each in parser._actions for flag in each.option_strings
        ]
    return found


def _backend(name):
    return entry_points(group="multiad_opt.backends")[name].load()


if __name__ == "__main__":
    print(
        "{\n"
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(surface().items()))
        + "\n}"
    )
