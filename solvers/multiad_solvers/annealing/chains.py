"""Start the kernel's chains, cool them, and read what they have found."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from multiad_opt.backend import Floats, Guide, Ints, Task

from .kernel.annealing import advance
from .kernel.records import OBJECTIVE, STATE, Chain, Cover, Merit, Records
from .model import SearchModel
from .settings import SETTINGS, Heat
from .system import name_of

_NO_DECISIONS = np.zeros(0, np.int64)
_MOST_FREED_SETS = 1024  # of the sets that a drop leaves uncovered, this many are kept to draw candidates from
_MOST_FLIPS_PER_KICK = 4096  # the length of the journal by which a kick is undone
_PADDING = 8  # records on either side of a chain's state, so that no other thread writes to its cache lines
_RANDOM_STATES = 2**63  # a chain's generator starts below this, and above 0
_LEAST_SHARE_OF_MEAN = 0.5  # the worth is at least this share of the seeds' mean, where their median is less
_NEGLIGIBLE_WORTH = 1e-6  # of the objective's unit


@dataclass(frozen=True)
class Attempt:
    """A plan that may break rows, with what a chain needs to go on from it on any pool."""

    columns: Ints
    values: Floats
    """Of the variables of `formulation.rest`; NaN where unknown."""
    objective: float = -np.inf
    """Times the sign, so that more is better."""
    violation: float = np.inf
    weights: dict[int, float] = field(default_factory=dict)
    """Of the rows' penalties, by the system's keys."""

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better."""
        return self.violation, -self.objective

    def has_the_seeds_of(self, other: "Attempt") -> bool:
        return np.array_equal(np.sort(self.columns), np.sort(other.columns))


class Cooling(NamedTuple):
    """What changes in the course of a round. `Settings` describes each."""

    temperature: float
    smoothing: float
    rounding: float
    relaxation: float
    forgetting: float

    @classmethod
    def at(cls, heat: Heat, progress: float, heat_factor: float) -> "Cooling":
        def falling(first: float, last: float, delay: float = 1.0) -> float:
            """Geometrically, from `first` to `last`. A delay above 1 keeps it high for longer."""
            return float(first * (last / first) ** (progress**delay))

        first_temperature, last_temperature = heat.temperatures
        first_smoothing, last_smoothing = heat.smoothings
        return cls(
            temperature=heat_factor * falling(first_temperature, last_temperature),
            smoothing=falling(first_smoothing, heat_factor * last_smoothing, SETTINGS.delay),
            rounding=falling(SETTINGS.first_rounding, SETTINGS.last_rounding, SETTINGS.delay),
            relaxation=float(np.interp(progress, SETTINGS.fees_come_due, (1, 0))),
            forgetting=falling(*SETTINGS.forgetting),
        )

    @classmethod
    def for_building(cls) -> "Cooling":
        """Minimums are smooth, so that a seed gains even where it lifts only one of their forms.

        Rows are sharp. A rounded one that is just met would draw seeds that are of no use.
        """
        smoothing, _ = SETTINGS.heats[0].smoothings
        return cls(temperature=0.0, smoothing=smoothing, rounding=0.0, relaxation=1.0, forgetting=1.0)


class Calibration(NamedTuple):
    """The units of the tuning numbers, taken from one plan."""

    merit: Merit
    worth: float

    @classmethod
    def of(cls, task: Task, model: SearchModel, plan: Attempt) -> "Calibration":
        """Two chains are set to the plan and never run: one shows its seeds' gains, and the other their prices."""
        unscaled = cls(model.merit(np.ones(len(task.formulation.terms))), worth=1.0)
        cover = Annealer(task, model, unscaled, plan).chain.cover
        merit = model.merit(model.term_scales(cover))
        without_penalties = cls(merit, worth=0.0)
        probe = Annealer(task, model, without_penalties, plan).chain
        worth = _typical_worth(probe)
        if worth <= _NEGLIGIBLE_WORTH * task.formulation.objective_unit:  # seeds are only the means to other ends
            worth = _objective_per_seed(probe)
        return cls(merit, worth)


class Annealer:
    """One chain."""

    def __init__(self, task: Task, model: SearchModel, calibration: Calibration, start: Attempt):
        """It begins with the required decisions, and those of `start` that fit."""
        self._task = task
        self._model = model
        self._calibration = calibration
        self._keys = model.function.system.keys[model.function.rows].tolist()
        self._term_price_sums = np.zeros(len(task.formulation.terms))
        self._form_price_sums = np.zeros(len(model.function.system.keys))
        self._stage_count = 0

        self.chain = self._empty_chain(start)
        self._set_first_weights(start)
        self._cool(Cooling.for_building())
        self._choose(model.required)
        state = self.chain.state
        state["required_count"] = state["chosen_count"]
        # Only from here on does a plan count as the best.
        state["best_objective"] = -np.inf
        state["best_violation"] = np.inf
        self._choose(model.pool.decisions_among(start.columns))

    def build(self, cooling: Cooling, work: float) -> bool:
        """Add the best decision again and again, for this much work. Returns whether none is left that gains."""
        return self._advance(cooling, work, is_building=True)

    def anneal(self, cooling: Cooling, work: float) -> None:
        self._advance(cooling, work, is_building=False)

    def best(self) -> Attempt:
        state = self.chain.state[0]
        decisions = self.chain.best_chosen[: state["best_count"]]
        return self._attempt(decisions, self.chain.best_values, state["best_objective"], state["best_violation"])

    def present(self) -> Attempt:
        exact = self.chain.exact
        totals = exact.totals[0]
        decisions = self.chain.chosen[: self.chain.state[0]["chosen_count"]]
        violation = totals["violation"] if totals["broken_count"] else 0.0  # the running sum keeps rounding errors
        values = exact.variables["value"][self._model.function.free]
        return self._attempt(decisions, values, exact.forms["activity"][OBJECTIVE], violation)

    @property
    def is_feasible(self) -> bool:
        """Its present plan."""
        return not self.chain.exact.totals[0]["broken_count"]

    @property
    def seeds_key(self) -> int:
        """It tells plans with different seeds apart."""
        return hash(self.chain.cover.decisions["is_chosen"].tobytes())

    @property
    def merit(self) -> float:
        """Of its present plan. Chains can be compared by it until they anneal."""
        return float(self.chain.smooth.totals[0]["merit"])

    @property
    def best_objective(self) -> float:
        """Minus infinity while it has met no feasible plan."""
        state = self.chain.state[0]
        return float(state["best_objective"]) if state["best_violation"] == 0 else -np.inf

    def misses(self, attempt: Attempt) -> dict[str, float]:
        """By how much an attempt misses each row that it breaks."""
        at_attempt = Annealer(self._task, self._model, self._calibration, attempt)
        activities = at_attempt.chain.exact.forms["activity"][self._model.function.rows]
        misses = {}
        for row in np.flatnonzero(activities > 0):
            name = name_of(self._task.formulation, self._keys[row])
            if name is not None:
                misses[name.described()] = float(activities[row])
        return misses

    def guide(self) -> Guide:
        """Its mean prices so far, for the rows as stated."""
        stage_count = max(self._stage_count, 1)
        term_prices = self._term_price_sums / stage_count
        form_prices = self._form_price_sums / stage_count
        row_prices = -(self._model.function.system.origins.T @ form_prices)
        rest_count = len(self._task.formulation.rest.row_low)
        rest_prices = row_prices[:rest_count]
        limit_prices = row_prices[rest_count:]
        return Guide([], term_prices, limit_prices, rest_prices)

    def _empty_chain(self, start: Attempt) -> Chain:
        """No decision is chosen yet, but the free variables have their values from `start`."""
        model = self._model
        decision_count = model.pool.decision_count
        term_count = len(self._task.formulation.terms)
        return Chain(
            cover=model.empty_cover(),
            smooth=self._own_merit(start),
            exact=self._own_merit(start),
            neighbourhoods=model.neighbourhoods,
            roulette=np.zeros(term_count),
            old_worths=np.zeros(term_count),
            switch_merits=np.zeros(len(model.neighbourhoods.switches)),
            chosen=np.zeros(decision_count, np.int64),
            freed=np.zeros(_MOST_FREED_SETS, np.int64),
            journal=np.zeros(_MOST_FLIPS_PER_KICK, np.int64),
            best_chosen=np.zeros(decision_count, np.int64),
            best_values=np.zeros(len(model.function.free_columns)),
            state=self._first_state(),
            settings=SETTINGS.for_kernel(),
        )

    def _first_state(self) -> Records:
        padded = np.zeros(_PADDING + 1 + _PADDING, STATE)
        state = padded[_PADDING:-_PADDING]
        state["random"] = self._task.rng.integers(1, _RANDOM_STATES)
        state["worth"] = self._calibration.worth
        return state

    def _set_first_weights(self, start: Attempt) -> None:
        """A row keeps the penalty weight that `start` has learned for it. Without a worth there are no penalties."""
        rows = self.chain.smooth.forms[self._model.function.rows]
        worth = self._calibration.worth
        if worth > 0:
            defaults = SETTINGS.first_weight * worth / rows["scale"]
            rows["weight"] = [start.weights.get(key, each) for key, each in zip(self._keys, defaults, strict=True)]
        else:
            rows["weight"] = 0

    def _choose(self, decisions: Ints) -> None:
        """Those of them that fit. With no work to spend, the kernel adds no others."""
        advance(self.chain, decisions, 0, True)

    def _advance(self, cooling: Cooling, work: float, is_building: bool) -> bool:
        self._cool(cooling)
        is_built = advance(self.chain, _NO_DECISIONS, int(work), is_building)
        self._term_price_sums += self.chain.smooth.variables["price"][self._model.function.terms]
        self._form_price_sums += self.chain.smooth.forms["price"]
        self._stage_count += 1
        return is_built

    def _cool(self, cooling: Cooling) -> None:
        state = self.chain.state
        state["temperature"] = cooling.temperature * state["worth"]
        state["forgetting"] = cooling.forgetting
        totals = self.chain.smooth.totals
        totals["smoothing"] = cooling.smoothing
        totals["relaxation"] = cooling.relaxation
        totals["rounding"] = cooling.rounding

    def _own_merit(self, start: Attempt) -> Merit:
        """With its own copy of the arrays that a chain changes, and the free values that `start` knows."""
        shared = self._calibration.merit
        own = shared._replace(
            variables=shared.variables.copy(),
            forms=shared.forms.copy(),
            touched=shared.touched.copy(),
            queues=shared.queues.copy(),
            totals=shared.totals.copy(),
        )
        function = self._model.function
        is_stated = function.free_columns < len(start.values)  # the others are slacks
        values = np.full(len(function.free_columns), np.nan)
        values[is_stated] = start.values[function.free_columns[is_stated]]
        free = own.variables[function.free]
        free["value"] = np.where(np.isnan(values), free["value"], values.clip(free["low"], free["high"]))
        return own

    def _attempt(self, decisions: Ints, free_values: Floats, objective: float, violation: float) -> Attempt:
        function = self._model.function
        values = np.full(len(self._task.formulation.rest.cost), np.nan)
        is_stated = function.free_columns < len(values)
        values[function.free_columns[is_stated]] = free_values[is_stated]
        weights = dict(zip(self._keys, self.chain.smooth.forms["weight"][function.rows].tolist(), strict=True))
        return Attempt(self._model.pool.columns_of(decisions), values, float(objective), float(violation), weights)


def _typical_worth(probe: Chain) -> float:
    """What a typical seed of the plan earns, or a strong decision if the plan is empty.

    That is the median, unless most seeds sit at a budget and so earn nothing at the margin.
    """
    worths = _gross_worths(probe.cover, probe.smooth)
    is_chosen = probe.cover.decisions["is_chosen"][:-1]
    typical = worths[is_chosen] if is_chosen.any() else np.sort(worths)[-SETTINGS.greedy_candidates :]
    if not len(typical):
        return 0.0
    return float(max(np.median(typical), _LEAST_SHARE_OF_MEAN * typical.mean()))


def _objective_per_seed(probe: Chain) -> float:
    """The part of the objective that can vary, or its scale if that is more, shared among the plan's seeds."""
    objective = probe.exact.forms[OBJECTIVE]
    at_stake = max(objective["scale"], abs(objective["activity"] - objective["constant"]))
    seed_count = int(np.count_nonzero(probe.cover.decisions["is_chosen"][:-1]))
    return float(at_stake) / max(seed_count, 1)


def _gross_worths(cover: Cover, merit: Merit) -> Floats:
    """For each decision, the larger of what it earns through reach, and what it earns or costs by itself."""
    count = len(cover.decisions) - 1
    by_slot = np.abs(merit.variables["price"][cover.slots["term"]]) * cover.gains
    through_reach = np.bincount(cover.slots["decision"], by_slot, count)

    starts = merit.variables["first_use"][: count + 1]
    uses = merit.uses[: starts[-1]]
    users = np.repeat(np.arange(count), np.diff(starts))
    by_use = np.abs(merit.forms["price"][uses["form"]] * uses["coefficient"])
    by_itself = np.bincount(users, by_use, count)
    return np.maximum(through_reach, by_itself)
