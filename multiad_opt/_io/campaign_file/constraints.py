"""The ready-made variants, as [[constraints]] of a campaign file."""

from collections.abc import Callable
from typing import Any

from multiad_opt._base.checks import one_of
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Label
from multiad_opt._graph.network import topology_of

from .diffusions import DIFFUSION_KEYS, Diffusions
from .nodes import Nodes
from .section import Section

_NODE_SET = ("nodes", "group", "column")
_KEYS = {
    "seed_costs": ("limit", "default", "column"),
    "eligibility": ("advertiser", *_NODE_SET),
    "required_seeds": ("advertiser", *_NODE_SET),
    "forbidden_seeds": ("advertiser", *_NODE_SET),
    "rivals": ("advertisers", "edges"),
    "group_quota": ("at_most", "at_least", "advertiser", "column"),
    "minimum_reach": ("least",),
    "minimum_group_reach": ("least", *_NODE_SET),
    "reach_guarantee": ("users", "probability"),
    "max_min_fairness": ("of",),
    "overshoot_penalty": ("weight",),
    "regret": ("seed_penalty",),
    "group_fairness": ("column", "advertisers"),
    "group_welfare": ("column", "power", "advertisers"),
    "profit": ("default", "column"),
    "incentives": ("default", "column"),
    "cheapest_seeds": ("targets", "default", "column"),
    "contracts": ("targets", "fees"),
    "worst_case": ("scenarios", "tail", "relative_to"),
}


def read_constraints(
    top: Section, nodes: Nodes, diffusions: Diffusions, names: list[str]
) -> list[Callable[[Any], None]]:
    constraints = []
    for number, values in enumerate(top.get("constraints", list, []), 1):
        where = top.place(f"constraint {number}")
        anything = Section(values, where, dict.fromkeys(["variant", *(key for keys in _KEYS.values() for key in keys)]))
        with anything.blamed():
            name = one_of(anything.need("variant", str).replace("-", "_"), "variant", _KEYS)
            given = Section(values, where, ("variant", *_KEYS[name]))
            _check_advertisers(given, names)
            arguments = _worst_case(given, diffusions) if name == "worst_case" else _arguments(name, given, nodes)
        from multiad_models import variants

        constraints.append(getattr(variants, name)(*arguments))
    return constraints


def _check_advertisers(given: Section, names: list[str]) -> None:
    named = [*given.get("advertisers", list, []), *filter(None, [given.get("advertiser", str)])]
    by_advertiser = (given.values.get(key) for key in ("limit", "least", "users", "targets", "fees"))
    for name in named + [name for bounds in by_advertiser if isinstance(bounds, dict) for name in bounds]:
        one_of(name, "advertiser", names)


def _arguments(name: str, given: Section, nodes: Nodes) -> tuple[Any, ...]:
    match name:
        case "seed_costs":
            return (
                nodes.numbers(given.get("column", str, "cost")),
                given.need("limit", float | dict),
                given.get("default", float),
            )
        case "eligibility" | "required_seeds" | "forbidden_seeds":
            return ({given.need("advertiser", str): _node_set(given, nodes)},)
        case "rivals":
            arcs = range(nodes.network.edge_count if given.get("edges", bool) else 0)
            return given.need("advertisers", list), list(map(topology_of(nodes.network).ends, arcs))
        case "group_quota":
            bounds = given.get("at_most", int | dict), given.get("at_least", int | dict)
            named = [group for bound in bounds if isinstance(bound, dict) for group in bound]
            return nodes.groups(given.get("column", str, "group"), named), *bounds, given.get("advertiser", str)
        case "minimum_reach":
            return (given.need("least", float | dict),)
        case "minimum_group_reach":
            return _node_set(given, nodes), given.need("least", float | dict)
        case "reach_guarantee":
            probability = [given.get("probability", float)] * ("probability" in given.values)
            return given.need("users", float | dict), *probability
        case "group_fairness" | "group_welfare":
            power = [given.get("power", float, 0.5)] * (name == "group_welfare")
            return nodes.groups(given.get("column", str, "group")), *power, given.get("advertisers", list)
        case "profit" | "incentives":
            return _costs(given, nodes)
        case "cheapest_seeds":
            has_costs = nodes.has("cost") or given.values.keys() & {"column", "default"}
            return given.need("targets", float | dict), *(_costs(given, nodes) if has_costs else ())
        case "contracts":
            return given.need("targets", float | dict), given.get("fees", float | dict)
        case _:
            (key,) = _KEYS[name]
            return (given.get(key, str if key == "of" else float),) if key in given.values else ()


def _worst_case(given: Section, diffusions: Diffusions) -> tuple[Any, ...]:
    listed = given.need("scenarios", dict | list)
    scenarios = {
        name: diffusions.in_scenario(Section(values, given.place(f"scenario {name!r}"), DIFFUSION_KEYS))
        for name, values in (listed.items() if isinstance(listed, dict) else enumerate(listed))
    }
    return scenarios, given.get("tail", int, 1), given.get("relative_to", dict | list)


def _costs(given: Section, nodes: Nodes) -> tuple[dict[Label, float], float | None]:
    only_default = "default" in given.values and "column" not in given.values and not nodes.has("cost")
    return {} if only_default else nodes.numbers(given.get("column", str, "cost")), given.get("default", float)


def _node_set(given: Section, nodes: Nodes) -> list[Label]:
    if given.values.keys() & _NODE_SET == {"nodes"}:
        return list(map(nodes.label, given.get("nodes", list)))
    if "nodes" in given.values or "group" not in given.values:
        raise InputError('Give either nodes = [...] or group = "name".')
    name = str(given.get("group", str | int))
    groups = nodes.groups(given.get("column", str, "group"), [name])
    return groups[one_of(name, "group", groups)]
