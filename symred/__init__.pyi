from .analysis.bifurcations.diagram import bifurcations as bifurcations
from .analysis.equilibria.listing import equilibria as equilibria
from .analysis.equilibria.outcomes import outcomes as outcomes
from .analysis.linear.growth import growth as growth, linear_model as linear_model
from .analysis.periodic.averages import over_period as over_period
from .analysis.periodic.orbits import periodic_orbit as periodic_orbit
from .analysis.small_parameters.search import small_parameters as small_parameters
from .analysis.suggest.entry import suggest as suggest
from .analysis.sweeps.grid import sweep as sweep
from .analysis.thresholds.invasion import (
    invasion as invasion,
    next_generation as next_generation,
    reproduction_number as reproduction_number,
)
from .bounds import limits as limits
from .errors import (
    ExportError as ExportError,
    LimitError as LimitError,
    MissingValueError as MissingValueError,
    ModelError as ModelError,
    NoReductionError as NoReductionError,
    NumericalError as NumericalError,
    ParseError as ParseError,
    ReductionError as ReductionError,
    SymredError as SymredError,
    SymredWarning as SymredWarning,
)
from .export.documents.latex import latex as latex
from .export.documents.report import report as report
from .export.generate import code as code
from .export.plots.dispatch import plot as plot
from .model.flow import Model as Model
from .model.inputs import markov as markov
from .model.maps import DiscreteModel as DiscreteModel
from .model.reactions import Reaction as Reaction
from .numerics.comparison import compare as compare
from .numerics.convergence import convergence as convergence
from .numerics.functions import lambdify as lambdify
from .numerics.simulation import simulate as simulate
from .readers.loading import load as load, parse as parse
from .reduction.branch import Branch as Branch
from .reduction.reduce import branches as branches, reduce as reduce
from .reduction.result import Reduction as Reduction
from .reduction.verification import verify as verify

__version__: str
