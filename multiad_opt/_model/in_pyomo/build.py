"""The Pyomo model, for users who solve or write it themselves."""

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

import multiad_models
from multiad_models.extensions import add_campaign_billing, add_true_coverage
from multiad_opt._model.formulate import formulate, on_sample
from multiad_opt._problem.problem import Problem
from multiad_opt._sampling.sample import Sample

from .custom import apply_constraints
from .instance import instantiate
from .sets import sets_on


def abstract_model() -> pyo.AbstractModel:
    """The coverage ILP as a Pyomo AbstractModel, without data.

    `build_model` fills it from a problem. To fill it yourself, see "The abstract model" in the guide to modelling.

    Returns
    -------
    pyomo.environ.AbstractModel

    Examples
    --------
    >>> mo.abstract_model().seed.name
    'seed'
    """
    return multiad_models.abstract_model()


def build_model(problem: Problem, sample: Sample, *, true_coverage: bool = False) -> pyo.ConcreteModel:
    """The whole ILP as a Pyomo instance, with the problem's constraints, for any Pyomo solver or writer.

    Parameters
    ----------
    problem : Problem
    sample : Sample
        Its RR sets become the coverage constraints.
    true_coverage : bool
        Keep a solver from reporting less reach than its seeds have. You need that only if you go on to
        add a cap or a penalty on reach to the instance; the problem's own constraints get them anyway.

    Returns
    -------
    pyomo.environ.ConcreteModel
        After you have solved it, give it to `plan_from_model`.

    Raises
    ------
    InputError
        If the sample does not serve the problem, or a constraint function fails.
    UnsupportedError
        For the general threshold model, which has no ILP.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> len(mo.build_model(problem, mo.sample(problem, "exact")).seed)
    4
    """
    formulation = on_sample(formulate(problem), sample)
    market = formulation.market
    sets = sets_on(market, sample)
    with PauseGC():
        model = instantiate(market, sets)
        apply_constraints(model, market.constraints, checked=False)  # they were checked when they were read
        needs_floor = formulation.needs_floor | true_coverage
        add_true_coverage(model, [market.names[advertiser] for advertiser in np.flatnonzero(needs_floor)])
        if market.per_campaign:
            everyone = np.ones(len(market.nodes), bool)
            add_campaign_billing(
                model, {name: own.worlds(everyone) for name, own in zip(market.names, sets, strict=True)}
            )
    model.multiad_origin = Origin(problem, sample, {each.name for each in model.component_objects()})
    return model


class Origin:
    """What an instance was built from. A clone of the instance shares it."""

    def __init__(self, problem: Problem, sample: Sample, components: set[str]) -> None:
        self.problem = problem
        self.sample = sample
        self.components = components
        """The names of those that it had when it was built."""

    def __deepcopy__(self, memo: object) -> "Origin":
        return self
