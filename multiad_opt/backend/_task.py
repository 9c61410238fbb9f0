"""A problem on a sample, as a back end gets it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base import clock, memory
from multiad_opt._base.errors import InfeasibleError, PlanRejected, warn
from multiad_opt._base.sparse import ReleasedMatrix, released_matrix
from multiad_opt._base.types import Floats, Ints, Label, Positions
from multiad_opt._bounds.relax import has_first_order_bound, relax
from multiad_opt._bounds.relaxation import Guide, Relaxation
from multiad_opt._graph.network import Network
from multiad_opt._model.assemble import linearised, whole_program
from multiad_opt._model.billing import Billing
from multiad_opt._model.capability import Capability
from multiad_opt._model.conflict import infeasible
from multiad_opt._model.coverage import Coverage, coverage_of, narrowed, with_singletons
from multiad_opt._model.formulate import formulate, on_sample
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.layers import layers_of
from multiad_opt._model.limits import Limits
from multiad_opt._model.program import Program
from multiad_opt._model.simplify import Simplified, simplify
from multiad_opt._problem.payment import Payment
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._results.plan import Seeds
from multiad_opt._results.status import Status
from multiad_opt._sampling.live_worlds import LiveWorlds
from multiad_opt._sampling.rr_sets import Incidence, RRSets
from multiad_opt._sampling.sample import Sample, contents_of, rr_sets_for

from ._campaign import Campaign, CoverageCampaign
from ._contract import Solution
from ._judge import Judge
from ._packer import Packer
from ._registry import prepared
from ._state import State
from ._world_campaign import WorldCampaign

_COPIES_IN_INDEX = 3


class Task:
    """A problem on a sample, with the tools that back ends share.

    `solve` makes one. The page "Writing a back end" lists its members.

    Parameters
    ----------
    problem : Problem
    sample : Sample
    rng : numpy.random.Generator
    time_limit : float, optional
        Seconds from now.
    formulation : Formulation, optional
        It takes the place of the problem's own, as when the core has added margins to the rows.
    is_draft : bool
        Whether the sample may still be too small, so that a quick plan will do, without a bound or a proof.
    noise : float
        The share of the objective by which the sample is known to be off. Much smaller gains are not worth time,
        and nor is a bound: the core then finds one for the plan that it keeps.

    Raises
    ------
    InputError
        If the sample does not serve the problem.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> import numpy as np
    >>> mo.backend.Task(problem, mo.sample(problem, "exact"), np.random.default_rng(0)).objective([[0]])
    1.75
    """

    def __init__(
        self,
        problem: Problem,
        sample: Sample,
        rng: np.random.Generator,
        time_limit: float | None = None,
        *,
        formulation: Formulation | None = None,
        is_draft: bool = False,
        noise: float = 0.0,
    ) -> None:
        self.problem, self.sample, self.rng = problem, sample, rng
        self._market = market_of(problem)
        self.is_draft = is_draft
        self.noise = noise
        self._started = clock.now()
        self._deadline = clock.Deadline(time_limit)
        self.formulation = formulation or on_sample(formulate(problem), sample)
        self._layers = layers_of(self.formulation, sample)
        self._parts = [own_layers[0].part for own_layers in self._layers]
        self._judge = Judge(self.formulation, self._layers)
        self.state = State(self.formulation, self._judge.objective, self._deadline)

    @property
    def limits(self) -> Limits:
        return self.formulation.limits

    @cached_property
    def simplified(self) -> Simplified:
        """The same plans and objective, in a form that is easier to solve."""
        return simplify(self.formulation)

    @property
    def needs(self) -> Capability:
        return self.formulation.needed

    @property
    def money_unit(self) -> float:
        """Campaigns count money in this unit, so that a plan does not depend on the currency."""
        return self._market.money_unit

    @cached_property
    def payments(self) -> list[Payment]:
        """The formulation's, in `money_unit`s."""
        return [payment.scaled(self.money_unit) for payment in self.formulation.payments]

    def time_left(self) -> float:
        """Seconds; infinite without a time limit."""
        return self._deadline.left()

    def time_used(self) -> float:
        """Seconds, by the same clock. It stands still while kernels compile."""
        return clock.now() - self._started

    def network(self, advertiser: int) -> Network:
        """The advertiser's own arcs, with the nodes in the problem's order."""
        return self._market.spreads[advertiser].diffusion.network

    def positions(self, plan: Seeds) -> Positions:
        return self._market.positions(plan)

    def labels(self, seeds: Positions) -> dict[str, list[Label]]:
        return self._market.labels(seeds)

    def start(self, plan: Seeds | None) -> Positions | None:
        """A back end's `start` option as positions. Warns if it breaks a row, unless another problem made it."""
        if plan is None:
            return None
        seeds = self.positions(plan)
        try:
            self.state.offer(seeds, "The start")
        except PlanRejected as rejection:
            if getattr(plan, "problem", self.problem) is self.problem:
                warn(f"The start breaks {rejection.broken}. It is repaired first.")
        return seeds

    def most_reach(self, advertiser: int) -> float:
        """The reach of all nodes together is no more than this."""
        return self._market.spreads[advertiser].most_reach

    def solo_reach(self, advertiser: int, term: int | None = None) -> Floats:
        """Each node's reach as the only seed. With one of the advertiser's terms, under that term's diffusion."""
        spread = self.formulation.terms[advertiser if term is None else term].spread_in(self._market)
        if spread is self._market.spreads[advertiser] and isinstance(worlds := self._parts[advertiser], LiveWorlds):
            return worlds.solo_reach
        return contents_of(self.sample).rr_sets(spread.digest).solo_reach

    def distinct_reach(self, advertiser: int) -> Floats:
        """Each node's reach if an RR set counts only for its strongest member. This takes a pass over the sample."""
        sets = rr_sets_for(self._market, self.sample)[advertiser]
        everyone = csr_array(np.ones((len(sets.solo_reach), 1)))
        reach: Floats = sets.credited_to_strongest(sets.solo_reach, everyone).toarray().ravel()
        return reach

    def net_gains(self, guide: Guide, seeds: Positions) -> Iterator[Floats]:
        """For each advertiser, what each node would add to these seeds at the LP's prices."""
        return guide.net_gains(self.simplified.formulation, self._layers, seeds)

    def campaigns(self, seeds: Sequence[Sequence[int]] = (), *, is_timed: bool = False) -> list[Campaign]:
        """A new campaign for each advertiser, empty or holding these seeds.

        On worlds one call can take long. If `is_timed`, it raises OutOfTime when the task's time is up.
        """
        deadline = self._deadline if is_timed else clock.NEVER
        campaigns: list[Campaign] = [
            CoverageCampaign(payment, spread.most_reach, part)
            if isinstance(part, RRSets)
            else WorldCampaign(payment, spread.most_reach, part, self._market.per_campaign, deadline)
            for part, payment, spread in zip(self._parts, self.payments, self._market.spreads, strict=True)
        ]
        for campaign, nodes in zip(campaigns, seeds, strict=False):
            campaign.prepare(np.array(nodes, np.int64))
            for node in nodes:
                campaign.add(node)
        return campaigns

    def packer(self) -> Packer:
        return Packer(self.limits)

    def payment(self, advertiser: int, reach: Any) -> Any:
        """What the advertiser pays for a reach, or for each of an array, in `money_unit`s."""
        return self.payments[advertiser](reach)

    def revenue(self, seeds: Positions) -> float:
        """The seeds' revenue on the sample, in money, computed from scratch."""
        terms, amounts_due = self._judge.reach_and_amounts_due(seeds)
        return math.fsum(self._billing.charges(seeds, terms, amounts_due))

    def revenue_is_linear(self) -> bool:
        """Whether every plan's revenue is price × reach: no value is concave and no budget can bind."""
        for advertiser, (part, payment) in enumerate(zip(self._parts, self.formulation.payments, strict=True)):
            most = self._market.spreads[advertiser].most_reach
            if isinstance(part, RRSets) and payment.budget < payment.price * most:
                count = int(min(self.limits.most_seeds, self.limits.per_advertiser[advertiser]))
                most = min(most, np.sort(part.solo_reach)[::-1][:count].sum())
            if payment.curve is not None or payment.budget < payment.price * most:
                return False
        return True

    def checked(self, seeds: Positions, source: str = "The back end") -> Positions:
        """The seeds as plain positions. Raises PlanRejected, which blames `source`, if they break one of `limits`."""
        return self._judge.checked(seeds, source)

    def objective(self, seeds: Positions, source: str = "The back end") -> float:
        """The seeds' objective on the sample, with true coverage. Raises PlanRejected if they break any row."""
        self.state.offer(seeds, source)
        return self._judge.objective(seeds, source)

    def values(self, seeds: Positions) -> Floats:
        """The variables of `formulation.rest` at that objective."""
        return self._judge.completed(seeds, "The back end")[1]

    def rr_sets(self, advertiser: int, nodes: Ints) -> tuple[ReleasedMatrix, Floats]:
        """Like `Sample.rr_sets`, with a column for each of these nodes only."""
        both = with_singletons(rr_sets_for(self._market, self.sample)[advertiser], nodes)
        return released_matrix(both.matrix(len(nodes))), both.weights

    def incidence(self, advertiser: int) -> Incidence | None:
        """All of its RR sets, indexed both ways. None unless they lie in this process, and leave room for that."""
        part = self._parts[advertiser]
        return part.incidence if isinstance(part, RRSets) and self._has_room_for_incidence else None

    def coverage(self, advertiser: int, nodes: Ints) -> Coverage:
        """Like `rr_sets`, with each set's weight in each reach term."""
        return coverage_of(self.formulation, self._layers, advertiser, nodes).as_released()

    def coverages(self, columns: Ints) -> Iterator[Coverage]:
        """For each advertiser, the `coverage` of its nodes among these seeds."""
        nodes = [np.array(own, np.int64) for own in self.limits.seeds(columns)]
        layers = narrowed(self._layers, nodes)
        for advertiser, own_nodes in enumerate(nodes):
            yield coverage_of(self.formulation, layers, advertiser, own_nodes).as_released()

    def program(self, columns: Ints) -> Program:
        """The ILP over these seeds, which rise and are its first variables. All other seeds are left out."""
        return whole_program(self.simplified.formulation, self._layers, columns)

    def program_without_coverage(self, columns: Ints) -> Program:
        """The same with the reach terms left free. Its variables are the seeds, then those of `formulation.rest`."""
        return linearised(self.simplified.formulation, columns)

    def conflict(self, columns: Ints, program: Program) -> InfeasibleError:
        """The error to raise if `program(columns)` is infeasible, and no seed that was left out could help."""
        return infeasible(self.formulation, columns, program)

    def relaxation(
        self, method: str = "auto", gap: float = 1e-3, time_share: float = 1.0, max_iterations: int | None = None
    ) -> Relaxation:
        """Solve the LP, in at most this share of the time that is left.

        A seed that one row forces in or out has a share of 1 or 0, so that rounding can keep every share.
        """
        tightened = replace(self.formulation, limits=self.limits.tightened())
        relaxation = relax(tightened, self.sample, method, gap, self.time_left() * time_share, max_iterations)
        self.state.tighten(relaxation.bound)
        return relaxation

    def run(self, backend: str, **options: Any) -> Solution:
        """Another back end's solution to this task."""
        return prepared(self.problem, backend, options).solve(self)

    def run_stages(self, stages: Iterable[Callable[["Task"], object]], gap: float = 0.0) -> Solution:
        """Run functions that offer plans and bounds to `state`, until it says to stop. A draft ends with any plan."""
        state = self.state
        outer_gap = state.wanted_gap  # a stage may run another back end
        state.wanted_gap = gap
        try:
            for stage in stages:
                stage(self)
                if state.should_stop() or (self.is_draft and state.seeds is not None):
                    break
            if state.bound is None and not (self.is_draft or self.noise) and state.status is not Status.INTERRUPTED:
                self.bound_cheaply()
        except KeyboardInterrupt:
            state.cut_short(Status.INTERRUPTED)
        finally:
            state.wanted_gap = outer_gap
        return state.solution()

    def bound_cheaply(self) -> None:
        """The bound in which no two seeds overlap, where there is one. It may also prove that no plan exists."""
        if has_first_order_bound(self.formulation):
            found = relax(self.formulation, self.sample, "first-order", 0.0, self.time_left(), 0, has_floors=False)
            self.state.tighten(found.bound)

    @cached_property
    def _has_room_for_incidence(self) -> bool:
        return (
            contents_of(self.sample).client is None and self.sample.nbytes <= memory.usable_bytes() / _COPIES_IN_INDEX
        )

    @cached_property
    def _billing(self) -> Billing:
        return Billing(self.formulation)
