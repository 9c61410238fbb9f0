"""The two ways in which `evaluate` measures seeds: on fresh samples, or on the caller's."""

from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple, Protocol

import numpy as np

from multiad_opt._base.checks import fraction, whole_number
from multiad_opt._base.rng import Purpose, entropy_of, stream, substream
from multiad_opt._base.types import Positions, Rng
from multiad_opt._estimate.assessment import assess
from multiad_opt._estimate.measurement import Measurement
from multiad_opt._estimate.scorer import Scorer, default_accuracy
from multiad_opt._model.coverage import reach_and_amounts_due, warn_of_thin_groups
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.layers import layers_of
from multiad_opt._model.terms import ReachTerm
from multiad_opt._results.evaluation import Estimate, Evaluation
from multiad_opt._sampling.sample import Sample
from multiad_opt._sampling.samplers import Samplers

_LEAST_SIZE = 2
"""A standard deviation needs two draws."""


class DrawOptions(NamedTuple):
    """The arguments of `evaluate` that say how to draw, with their defaults."""

    method: str = "auto"
    size: int | None = None
    accuracy: float | None = None
    client: Any = None


class Evaluator(Protocol):
    """It measures one set of seeds."""

    def evaluation(self) -> Evaluation:
        """The revenue, the objective and the rows."""

    def group_reaches(self, terms: list[ReachTerm], group_count: int) -> list[Estimate]:
        """For reach terms that the formulation need not have."""

    def measure(self, formulation: Formulation) -> Measurement:
        """The reach terms of another formulation, such as a scenario's."""


class FreshEvaluator:
    """Each group's term and each scenario takes the next random stream after those of the formulation's own terms."""

    def __init__(
        self, formulation: Formulation, seeds: Positions, confidence: float, options: DrawOptions, rng: Rng
    ) -> None:
        samplers = Samplers(options.client)
        size = None if options.size is None else whole_number(options.size, "size", _LEAST_SIZE)
        accuracy = default_accuracy(formulation) if options.accuracy is None else fraction(options.accuracy, "accuracy")
        self._scorer = Scorer(formulation, samplers, options.method, size, accuracy, confidence)
        self._seeds = seeds
        self._given_accuracy = options.accuracy
        self._source = stream(entropy_of(rng), Purpose.SCORE)
        self._stream_numbers = count(start=len(formulation.terms))

    def evaluation(self) -> Evaluation:
        return self._scorer.score(self._seeds, self._source)

    def group_reaches(self, terms: list[ReachTerm], group_count: int) -> list[Estimate]:
        scorer = replace(self._scorer, effort=1 / group_count)  # the groups share the cap on work
        return [scorer.reach(term, self._seeds[term.advertiser], self._next_stream()) for term in terms]

    def measure(self, formulation: Formulation) -> Measurement:
        accuracy = default_accuracy(formulation) if self._given_accuracy is None else self._given_accuracy
        scorer = replace(self._scorer, formulation=formulation, accuracy=accuracy)
        return scorer.measure(self._seeds, self._next_stream())

    def _next_stream(self) -> np.random.SeedSequence:
        return substream(self._source, next(self._stream_numbers))


class SampleEvaluator:
    """The sample is taken as the truth, so the intervals have no width."""

    def __init__(self, formulation: Formulation, seeds: Positions, confidence: float, sample: Sample) -> None:
        self._formulation = formulation
        self._seeds = seeds
        self._confidence = confidence
        self._sample = sample

    def evaluation(self) -> Evaluation:
        measurement = self.measure(self._formulation)
        return assess(self._formulation, self._seeds, measurement, self._confidence)

    def group_reaches(self, terms: list[ReachTerm], group_count: int) -> list[Estimate]:
        own_terms = self._formulation.terms
        extended = replace(self._formulation, terms=[*own_terms, *terms])
        warn_of_thin_groups(extended, self._sample)
        reaches, _ = reach_and_amounts_due(extended, layers_of(extended, self._sample), self._seeds)
        return [Estimate(reach, reach, reach) for reach in reaches[len(own_terms) :]]

    def measure(self, formulation: Formulation) -> Measurement:
        reaches, amounts_due = reach_and_amounts_due(formulation, layers_of(formulation, self._sample), self._seeds)
        return Measurement.exact(formulation, reaches, amounts_due, "sample")
