"""From the command line's files and flags to the library's objects."""

import json
import runpy
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from multiad_opt._base.errors import InputError, unknown, warn
from multiad_opt._base.text import printable
from multiad_opt._io.campaign_file import problem_from, read_toml
from multiad_opt._io.storage.plans import read_seeds
from multiad_opt._problem.problem import Problem, market_of


def names_campaign(arguments: Namespace) -> bool:
    return Path(arguments.input).suffix.lower() == ".toml"


def network_options(arguments: Namespace) -> dict[str, Any]:
    return _given(arguments, "directed", "columns", "header", "delimiter", "encoding", "format")


def problem_of(arguments: Namespace) -> Problem:
    source = arguments.input if names_campaign(arguments) else ""
    problem = problem_from(*_description(arguments), source)
    if arguments.constraint:
        problem = problem.replace(constraints=[*problem.constraints, *map(_function, arguments.constraint)])
    print(_summary(problem), file=sys.stderr)
    unlimited = any(each.max_seeds is None and each.budget is None for each in problem.advertisers)
    if unlimited and problem.max_seeds is None and not problem.constraints and arguments.command != "evaluate":
        warn("Nothing limits the seeds, so every node may get an ad. Give --max-seeds.")
    return problem


def backend_options(arguments: Namespace, problem: Problem) -> dict[str, Any]:
    options = {}
    for given in arguments.option or ():
        key, equals, value = given.partition("=")
        if not equals:
            raise InputError(f"--option takes KEY=VALUE, not {given!r}.")
        key = key.replace("-", "_")
        options[key] = _typed(value) if key != "start" else getattr(start := read_seeds(value, problem), "seeds", start)
    if arguments.gap is not None:
        if "gap" in options:
            raise InputError("Give --gap or --option gap=..., not both.")
        options["gap"] = arguments.gap
    return options


def files_read(arguments: Namespace) -> set[Path]:
    description, folder = _description(arguments)
    network = description.get("network")
    named = [
        network.get("path") if isinstance(network, dict) else network,
        *map(description.get, ("advertisers", "nodes")),
    ]
    given = [arguments.input, arguments.sample, *(each.rpartition(":")[0] for each in arguments.constraint or ())]
    paths = [folder / each for each in named if isinstance(each, str)] + [Path(each) for each in given if each]
    return {path.expanduser().resolve() for path in paths}


def _description(arguments: Namespace) -> tuple[dict[str, Any], Path]:
    """Flags become keys of a campaign file, so that both are read in one way."""
    path = Path(arguments.input)
    is_campaign = names_campaign(arguments)
    description: dict[str, Any] = read_toml(path) if is_campaign else {"network": str(path)}

    def located(file: str) -> str:
        return str(Path(file).absolute()) if is_campaign else file

    description |= _given(arguments, "max_seeds", "exposure_limit", "billing", "node_column")
    if arguments.advertisers is not None:
        counted = arguments.advertisers.lstrip("-").isdecimal()
        if not counted and not Path(arguments.advertisers).exists():
            raise InputError(
                f"--advertisers takes a number or a CSV file, and there is no file {arguments.advertisers!r}."
            )
        description["advertisers"] = int(arguments.advertisers) if counted else located(arguments.advertisers)
    if arguments.nodes is not None:
        description["nodes"] = located(arguments.nodes)
    network = network_options(arguments) | _given(arguments, "repeats")
    diffusion = _given(arguments, "model", "steps")
    if arguments.probability is not None:
        diffusion["probability"] = _typed(arguments.probability)
    if arguments.probability_column is not None:
        network["probability"], diffusion["probability"] = arguments.probability_column, "probability"
    if isinstance(description.get("network"), str):
        description["network"] = {"path": description["network"]}
    for key, changes in ("network", network), ("diffusion", diffusion):
        if changes and isinstance(description.setdefault(key, {}), dict):
            description[key] |= changes
    if arguments.probability not in (None, "node-product", "trivalency") and isinstance(description["diffusion"], dict):
        for setting in ("high", "rng"):  # these belonged to the rule that the flag replaces
            description["diffusion"].pop(setting, None)
    return description, path.parent if is_campaign else Path()


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def _typed(text: str) -> Any:
    for parse in (int, float, lambda word: json.loads(word.lower())):
        try:
            return parse(text)
        except ValueError:
            continue
    return text


def _function(given: str) -> Callable[[Any], object]:
    file, _, name = given.rpartition(":")
    if not name.isidentifier() or not Path(file).is_file():
        raise InputError(f"--constraint takes an existing FILE.py:FUNCTION, not {given!r}.")
    sys.path.append(str(Path(file).resolve().parent))  # so that it can import its neighbours, as a script can
    try:
        names = runpy.run_path(file)
    except Exception as error:
        raise InputError(f"{file} failed with {type(error).__name__}: {error}") from error
    functions = {key: value for key, value in names.items() if callable(value) and not key.startswith("_")}
    if name not in functions:
        raise unknown(f"function in {file}", name, functions)
    function: Callable[[Any], object] = functions[name]
    return function


def _summary(problem: Problem) -> str:
    network, advertisers, limits = problem.network, problem.advertisers, market_of(problem).exposure
    kind = "directed" if network.directed else "undirected"
    models = sorted({type(each.diffusion).__name__ for each in advertisers})
    prices = sorted({each.price for each in advertisers})
    budgets = sum(each.budget is not None for each in advertisers)
    per_node = f"{limits[0]:g}" if len(limits) and limits.min() == limits.max() else "as in the node table"
    in_all = "unlimited" if problem.max_seeds is None else problem.max_seeds
    rules = [getattr(rule, "__name__", type(rule).__name__) for rule in problem.constraints]
    lines = [
        f"Network: {len(network.nodes):,} nodes, {network.edge_count:,} {kind} edges; {', '.join(models)}",
        f"Advertisers: {len(advertisers)}; price per exposure {prices[0]:g}"
        + f" to {prices[-1]:g}" * (len(prices) > 1)
        + f"; {budgets or 'none'} with a budget",
        f"Limits: ads per node {per_node}; seeds in all {in_all}" + f"; rules {', '.join(rules)}" * bool(rules),
    ]
    return "\n".join(map(printable, lines)) + "\n"
