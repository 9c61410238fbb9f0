"""One run of annealing, and the forms that all runs on a pool share."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from multiad_opt.backend import Floats, Ints, Task

from .anneal import anneal
from .outline import Outline
from .pool import Pool
from .records import ENTRY, FIXED, FORM, IN, INPUT, OUT, PART, TALLY, Cover, Forms, filled

_NO_FLIPS = np.zeros(0, np.int64)


class Climate(NamedTuple):
    """A kink in the objective or at a row is a ridge that no single move can follow, so kinks are rounded off."""

    temperature: float = 1.0
    width: float = 1.0
    """Of the smooth minimum over cuts."""
    rounding: float = 0.0
    """Of each row's penalty, in typical moves."""


class Landscape:
    """A pool with its outline, in the arrays that the kernel reads."""

    def __init__(self, task: Task, columns: Ints) -> None:
        self.outline = Outline(task, columns)
        self.pool = Pool(task, columns, self.outline.used_terms)
        self.worth_of_a_seed = self.steepest = self._unit = task.formulation.objective_unit
        """What a typical seed adds to the objective: at the LP's prices, and on the steepest cut. See `calibrate`."""
        self.idle_lessons = 0
        """How many calls of `learn` in a row have had nothing to add."""
        self._seen: set[int] = set()
        self._typical = np.ones(len(self.outline.low))
        self._lay_out()

    def learn(self, points: Iterable[Floats]) -> bool:
        unseen = {key: point for point in points if (key := hash(point.round(7).tobytes())) not in self._seen}
        self._seen |= unseen.keys()
        learned = [self.outline.learn(point) for point in unseen.values()]
        self.idle_lessons = 0 if any(learned) else self.idle_lessons + 1
        if any(learned):
            self._lay_out()
        return any(learned)

    def calibrate(self, cover: Cover, term_prices: Floats | None) -> None:
        """Take the size of a move from this plan's seeds, or from the strongest pairs if it has few."""
        pool, pairs = self.pool, np.flatnonzero(cover.pairs["status"] != OUT)
        pairs = pairs if len(pairs) > 2 else np.argsort(-cover.gains.sum(axis=1))[:20]
        for advertiser, inputs in enumerate(pool.slot_inputs):
            own = pairs[pool.advertiser_of[pairs] == advertiser]
            gains = cover.gains[own if len(own) else pool.advertiser_of == advertiser]
            for slot in range(pool.slot_counts[advertiser] if len(gains) else 0):
                self._typical[inputs[slot]] = max(gains[:, slot].mean() / 2, np.median(gains[:, slot]), 0) or 1.0
        slopes = abs(sparse.vstack([self.outline.objective, self.outline.cuts], "csc")).max(axis=0).toarray().ravel()
        by_integer = slopes[self.outline.first_integer : -1]

        def typical_worth(prices: Floats) -> float:
            worths = (cover.gains[pairs] * prices[pool.slot_inputs][pool.advertiser_of[pairs]]).sum(axis=1)
            worths = np.maximum(worths, slopes[pairs])
            real = worths[worths > 1e-6 * self._unit]
            return float(np.median(real)) if len(real) else 0.0

        # Where only the integer variables earn, seeds are their means.
        self.steepest = typical_worth(slopes) or float(by_integer.sum()) / max(len(pairs), 1) / 2 or self._unit
        at_lp_prices = (
            0.0 if term_prices is None else typical_worth(np.append(np.zeros(len(pool.columns)), term_prices))
        )
        self.worth_of_a_seed = at_lp_prices if at_lp_prices > 1e-3 * self.steepest else self.steepest
        self._lay_out()

    def judge(self, inputs: Floats) -> tuple[float, float]:
        """By the forms as they are now: how far this point misses the rows, and its objective."""
        activity, first_cuts = self.matrix @ np.append(inputs, 1), self.view.parts["first_cut"]
        rows, cuts = slice(1, first_cuts[0]), np.minimum.reduceat(activity, first_cuts[:-1])
        return float((activity[rows].clip(0) / self.view.forms["size"][rows]).sum()), float(activity[0] + cuts.sum())

    def _lay_out(self) -> None:
        outline = self.outline
        self.matrix = sparse.vstack([outline.objective, outline.rows, outline.cuts], "csr")
        by_input, first_cut = self.matrix[:, :-1].tocsc(), 1 + outline.rows.shape[0]
        by_input.eliminate_zeros()
        parts, part_of = np.unique(outline.cut_parts, return_inverse=True)
        integers = by_input[:, outline.first_integer :].tocoo()
        integer_of = np.full(self.matrix.shape[0], -1)
        integer_of[integers.row] = outline.first_integer + integers.col
        integer_of[0] = -1
        moves = abs(by_input[:first_cut]) @ sparse.diags(self._typical)
        sizes = np.ones(first_cut)
        # A big M on an integer variable says nothing of how far a seed moves its row.
        for part in moves[:, outline.first_integer :], moves[:, : outline.first_integer]:
            counts = part.getnnz(axis=1)
            sizes = np.where(counts > 0, part.sum(axis=1).A1 / np.maximum(counts, 1), sizes)
        part_by_form, penalties = np.concatenate([[0], 1 + outline.families(), part_of]), self.worth_of_a_seed / sizes
        in_family = np.bincount(outline.families())[outline.families()] > 1  # such rows are about single seeds
        roundings = sizes * np.append(False, ~in_family)
        self.view = Forms(
            filled(INPUT, first_entry=by_input.indptr, low=outline.low, high=outline.high),
            filled(ENTRY, form=by_input.indices, coefficient=by_input.data),
            filled(
                FORM,
                part=part_by_form,
                integer=integer_of,
                size=sizes,
                base_penalty=penalties,
                penalty=penalties,
                rounding=roundings,
            ),
            filled(PART, first_cut=first_cut + np.searchsorted(part_of, np.arange(len(parts) + 1))),
        )


class Chain:
    """`inputs` is where it is now, and `best` the best point that it has met."""

    def __init__(self, landscape: Landscape, pairs: Ints, generator: np.random.Generator) -> None:
        """Start from the required pairs, and those of `pairs` that fit."""
        self.landscape, pool, outline = landscape, landscape.pool, landscape.outline
        self.cover, self.free_integers = pool.empty_cover(), True
        self.inputs: Floats = np.clip(0, outline.low, outline.high)
        self.inputs[: outline.first_integer] = 0
        self.best, self._penalties = self.inputs, np.zeros(0)
        self._tally = np.zeros(16, TALLY)[8:9]  # padded, so that no other thread writes to its cache lines
        self._tally["random"], self._tally["first_integer"] = generator.integers(2**63), outline.first_integer
        self.advance(Climate(), 0, pool.within_limits(pairs))
        self.cover.pairs["status"][:-1][pool.limits.required_mask[pool.columns]] = FIXED
        free = np.flatnonzero(self.cover.pairs["status"] == IN)
        self.cover.chosen[: len(free)], self._tally["chosen"] = free, len(free)

    @property
    def seed_count(self) -> int:
        return int(self._tally["chosen"][0])

    def set_integers(self, values: Floats) -> None:
        self.inputs[self.landscape.outline.first_integer :] = values.round()
        self.best = self.inputs

    def release_integers(self) -> None:
        if not self.free_integers:
            self.free_integers, self._penalties = True, np.zeros(0)

    def advance(self, climate: Climate, work: int, flips: Ints = _NO_FLIPS) -> None:
        """The forms may have grown since the last call, so their values are computed anew."""
        landscape, tally = self.landscape, self._tally
        inputs, entries, forms, parts = landscape.view
        view = Forms(inputs.copy(), entries, forms.copy(), parts.copy())
        view.inputs["value"][:-1], view.inputs["best"][:-1] = self.inputs, self.best
        view.forms["activity"] = landscape.matrix @ np.append(self.inputs, 1)
        view.forms["penalty"][: len(self._penalties)] = self._penalties
        rows = view.forms[: parts[0]["first_cut"]]
        tally["temperature"], tally["broken"] = climate.temperature, np.count_nonzero(rows["activity"][1:] > 0)
        tally["width"] = climate.width
        view.forms["rounding"] *= climate.rounding
        tally["missed"], tally["objective"] = landscape.judge(self.inputs)
        tally["best_missed"], tally["best_objective"] = landscape.judge(self.best)
        anneal(self.cover, view, tally, flips, work, self.free_integers)
        self.inputs, self.best = view.inputs["value"][:-1].copy(), view.inputs["best"][:-1].copy()
        self._penalties = rows["penalty"]
