"""Coordinate several ad campaigns on one social network.

Names load on first use, so that importing the package, and `multiad-opt --help`, cost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import backend as backend
    from . import variants as variants
    from ._bounds import Bound as Bound
    from ._bounds import upper_bound as upper_bound
    from ._campaign_file import read_campaign as read_campaign
    from ._certify import Certificate as Certificate
    from ._certify import certify as certify
    from ._compare import compare as compare
    from ._compare import sweep as sweep
    from ._diffusion import Diffusion as Diffusion
    from ._diffusion import GeneralThreshold as GeneralThreshold
    from ._diffusion import IndependentCascade as IndependentCascade
    from ._diffusion import LinearThreshold as LinearThreshold
    from ._errors import InfeasibleError as InfeasibleError
    from ._errors import InputError as InputError
    from ._errors import MultiAdError as MultiAdError
    from ._errors import MultiAdWarning as MultiAdWarning
    from ._errors import SolverError as SolverError
    from ._errors import UnsupportedError as UnsupportedError
    from ._evaluate import Estimate as Estimate
    from ._evaluate import Evaluation as Evaluation
    from ._evaluate import evaluate as evaluate
    from ._explain import Explanation as Explanation
    from ._explain import explain as explain
    from ._lottery import Lottery as Lottery
    from ._model.build import abstract_model as abstract_model
    from ._model.build import build_model as build_model
    from ._model.export import export_model as export_model
    from ._network import Network as Network
    from ._plan import Plan as Plan
    from ._problem import Advertiser as Advertiser
    from ._problem import Problem as Problem
    from ._readers import read_network as read_network
    from ._registry import backends as backends
    from ._registry import register_backend as register_backend
    from ._sample import Sample as Sample
    from ._sample_size import sample as sample
    from ._solve import solve as solve
    from ._storage.plans import load_plan as load_plan
    from ._storage.samples import load_sample as load_sample
    from ._table import Table as Table

_MODULES = {"backend": ".backend", "variants": ".variants"}
_NAMES = {
    "._bounds": ["Bound", "upper_bound"],
    "._campaign_file": ["read_campaign"],
    "._certify": ["Certificate", "certify"],
    "._compare": ["compare", "sweep"],
    "._diffusion": ["Diffusion", "GeneralThreshold", "IndependentCascade", "LinearThreshold"],
    "._errors": ["InfeasibleError", "InputError", "MultiAdError", "MultiAdWarning", "SolverError", "UnsupportedError"],
    "._evaluate": ["Estimate", "Evaluation", "evaluate"],
    "._explain": ["Explanation", "explain"],
    "._lottery": ["Lottery"],
    "._model.build": ["abstract_model", "build_model"],
    "._model.export": ["export_model"],
    "._network": ["Network"],
    "._plan": ["Plan"],
    "._problem": ["Advertiser", "Problem"],
    "._readers": ["read_network"],
    "._registry": ["backends", "register_backend"],
    "._sample": ["Sample"],
    "._sample_size": ["sample"],
    "._solve": ["solve"],
    "._storage.plans": ["load_plan"],
    "._storage.samples": ["load_sample"],
    "._table": ["Table"],
}
_HOME = {name: module for module, names in _NAMES.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_HOME)

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return import_module(_MODULES[name], __name__)
        if name in _HOME:
            return getattr(import_module(_HOME[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted([*_HOME, *_MODULES])
