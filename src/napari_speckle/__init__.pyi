from . import batch as batch
from . import kernels as kernels
from . import optics as optics
from . import plots as plots
from . import plugin as plugin
from . import progress as progress
from . import stats as stats
from .fitting.api import fit as fit
from .fitting.api import loglik as loglik
from .fitting.comparison import compare as compare
from .fitting.comparison import likelihood_ratio as likelihood_ratio
from .fitting.mixed import variance_components as variance_components
from .fitting.result import Fit as Fit
from .fitting.simulation import simulate as simulate
from .fitting.storage import load as load
from .fitting.study import binning_study as binning_study
from .images import to_grey as to_grey
from .models import CAR as CAR
from .models import SAR as SAR
from .models import Laplacian as Laplacian

__version__: str
