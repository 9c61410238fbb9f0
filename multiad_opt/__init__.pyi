# The public API.

from . import backend as backend
from . import variants as variants
from ._base.errors import InfeasibleError as InfeasibleError
from ._base.errors import InputError as InputError
from ._base.errors import MultiAdError as MultiAdError
from ._base.errors import MultiAdWarning as MultiAdWarning
from ._base.errors import SolverError as SolverError
from ._base.errors import UnsupportedError as UnsupportedError
from ._base.table import Table as Table
from ._graph.diffusion import Diffusion as Diffusion
from ._graph.diffusion import GeneralThreshold as GeneralThreshold
from ._graph.diffusion import IndependentCascade as IndependentCascade
from ._graph.diffusion import LinearThreshold as LinearThreshold
from ._graph.network import Network as Network
from ._graph.own_models import CustomDiffusion as CustomDiffusion
from ._graph.own_models import FixedSets as FixedSets
from ._io.campaign_file import read_campaign as read_campaign
from ._io.readers import read_network as read_network
from ._io.storage.plans import load_plan as load_plan
from ._io.storage.samples import load_sample as load_sample
from ._model.in_pyomo.build import abstract_model as abstract_model
from ._model.in_pyomo.build import build_model as build_model
from ._model.in_pyomo.export import export_model as export_model
from ._problem.advertiser import Advertiser as Advertiser
from ._problem.problem import Problem as Problem
from ._results.bound import Bound as Bound
from ._results.certificate import Certificate as Certificate
from ._results.evaluation import Estimate as Estimate
from ._results.evaluation import Evaluation as Evaluation
from ._results.explanation import Explanation as Explanation
from ._results.lottery import Lottery as Lottery
from ._results.plan import Plan as Plan
from ._run.certify import certify as certify
from ._run.compare import compare as compare
from ._run.evaluate import evaluate as evaluate
from ._run.explain import explain as explain
from ._run.from_model import plan_from_model as plan_from_model
from ._run.sample import sample as sample
from ._run.solve import solve as solve
from ._run.sweep import sweep as sweep
from ._run.upper_bound import upper_bound as upper_bound
from ._sampling.sample import Sample as Sample
from .backend._registry import backends as backends
from .backend._registry import register_backend as register_backend

__version__: str
