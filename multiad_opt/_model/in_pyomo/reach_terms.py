"""Serve `reach_within`, `reach_under` and the terms on single campaigns, and record what they ask for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from multiad_models.extensions import World
from multiad_opt._base.errors import ScenarioError
from multiad_opt._base.types import Ints, Label, Mask
from multiad_opt._graph.diffusion import Diffusion
from multiad_opt._graph.network import described_group, topology_of
from multiad_opt._graph.node_attributes import Groups
from multiad_opt._graph.own_models import CustomDiffusion, FixedSets
from multiad_opt._graph.selections import group_positions, node_positions
from multiad_opt._graph.thresholds import GeneralThreshold
from multiad_opt._model.names import Name
from multiad_opt._model.terms import CampaignTerm, Capped, ReachTerm, Step, Term
from multiad_opt._problem.market import Market, Scenario

from .sets import LabelledSets, Weights

_CURVES: dict[str, type[Step | Capped]] = {"chance_of_reach": Step, "reach_up_to": Capped}


class Definition(NamedTuple):
    """What a new variable for a reach term is to equal."""

    weights: Weights | None
    """None while the model has no sample."""
    ceiling: float


@dataclass
class ReachTerms:
    """A model holds this as `reach_terms`."""

    market: Market
    sets: list[LabelledSets]
    asked: list[Term] = field(default_factory=list)
    scenarios: list[Scenario] = field(default_factory=list)
    named_groups: dict[str, Ints] = field(default_factory=dict)
    _names_by_members: dict[bytes, str] = field(default_factory=dict)

    @property
    def per_campaign(self) -> bool:
        return self.market.per_campaign

    @property
    def node_order(self) -> Mapping[Label, int]:
        return topology_of(self.market.network).positions

    def groups(self, given: Groups, may_be_empty: bool = False) -> dict[Any, list[Label]]:
        """Read a `groups=`, and keep the names so that results can use them."""
        groups = group_positions(self.market.network, given, may_be_empty)
        for name, group in groups.items():
            self._name(group, str(name))
        return {name: [self.market.nodes[node] for node in group] for name, group in groups.items()}

    def within(self, nodes: Iterable[Label], name: str) -> Definition:
        group = self._positions(nodes)
        group_name = self._name_of(group)
        title = Name("reach_within", (group_name, name))
        return self._add(ReachTerm(self.market.index_of(name), group, title=title, group_name=group_name))

    def under(self, diffusion: Diffusion, name: str, nodes: Iterable[Label] | None, title: object) -> Definition | None:
        """None if that is simply the advertiser's reach. Without a `title`, the diffusion names the scenario."""
        advertiser = self.market.index_of(name)
        scenario = self.market.scenario(advertiser, diffusion, diffusion if title is None else title)
        if scenario.spread.digest == self.market.spreads[advertiser].digest:
            return None if nodes is None else self.within(nodes, name)
        self._check_has_sets(advertiser, diffusion, scenario)
        self.scenarios.append(scenario)
        label = len(self.scenarios) if title is None else title
        if nodes is None:
            term = ReachTerm(advertiser, scenario=scenario.spread, title=Name("reach_under", (label, name)))
        else:
            group = self._positions(nodes)
            group_name = self._name_of(group)
            shown = Name("reach_under", (label, name, group_name))
            term = ReachTerm(advertiser, group, scenario=scenario.spread, title=shown, group_name=group_name)
        return self._add(term)

    def on_single_campaigns(
        self, kind: str, name: str, at: float, is_in_last_group: bool, wants_worlds: bool
    ) -> tuple[float, list[World]]:
        """The term's ceiling, and its worlds. A group's mean reach must be the last term that was asked for."""
        advertiser = self.market.index_of(name)
        diffusion = self.market.spreads[advertiser].diffusion
        if isinstance(diffusion, FixedSets | CustomDiffusion):
            raise ValueError(
                f"the {type(diffusion).__name__} of {name!r} gives mean reach only, and nothing about single "
                "campaigns. Use minimum_reach, or a built-in diffusion model"
            )
        curve = _CURVES[kind](at)
        if is_in_last_group:
            mean = self.asked[-1]
            title = Name(kind, (name, at, mean.group_name))
            mean_term = len(self.market.names) + len(self.asked) - 1
            term = CampaignTerm(advertiser, mean_term, curve, mean.group, title, mean.group_name)
        else:
            term = CampaignTerm(advertiser, advertiser, curve, title=Name(kind, (name, at)))
        self.asked.append(term)
        worlds = self.sets[advertiser].worlds(self._inside(term.group)) if wants_worlds else []
        return term.ceiling(self.market), worlds

    def _inside(self, group: Ints | None) -> Mask:
        inside = np.zeros(len(self.market.nodes), bool)
        inside[slice(None) if group is None else group] = True
        return inside

    def _check_has_sets(self, advertiser: int, diffusion: Diffusion, scenario: Scenario) -> None:
        if isinstance(diffusion, GeneralThreshold):
            raise ScenarioError(
                f"The general threshold model has no RR sets, so no plan can be made for {scenario.description}. "
                "evaluate(scenarios=...) can score a plan under it."
            )
        sets = self.sets[advertiser]
        if not sets.stands_in and scenario.spread.digest not in sets.scenarios:
            raise ScenarioError(
                f"The model has no RR sets for {scenario.description}. Ask for it in one of the problem's constraints, "
                "and in the same way each time that the constraint runs."
            )

    def _name(self, group: Ints, name: str) -> None:
        self.named_groups.setdefault(name, group)
        self._names_by_members[group.tobytes()] = name

    def _name_of(self, group: Ints) -> str:
        if group.tobytes() not in self._names_by_members:
            self._name(group, described_group(self.market.network, group))
        return self._names_by_members[group.tobytes()]

    def _add(self, term: ReachTerm) -> Definition:
        spread = term.spread_in(self.market)
        if term.group is not None and isinstance(spread.diffusion, FixedSets):
            name = self.market.names[term.advertiser]
            raise ValueError(f"the FixedSets of {name!r} belong to no nodes, so it has no reach within a group")
        self.asked.append(term)
        sets = self.sets[term.advertiser]
        if sets.stands_in:
            return Definition(None, spread.reach_ceiling)
        source = sets.own if term.scenario is None else sets.scenarios[spread.digest]
        return Definition(sets.weights_rooted_in(self._inside(term.group), source), spread.reach_ceiling)

    def _positions(self, nodes: Iterable[Label]) -> Ints:
        if isinstance(nodes, str) and nodes not in self.node_order and set(nodes) <= self.node_order.keys():
            nodes = list(nodes)  # a letter for each node
        return np.unique(np.array(node_positions(self.market.network, nodes, "nodes"), np.int64))

    def __deepcopy__(self, memo: object) -> "ReachTerms":
        return replace(self, asked=list(self.asked), scenarios=list(self.scenarios))
