from . import batch as batch
from . import kernels as kernels
from . import optics as optics
from . import plots as plots
from . import plugin as plugin
from . import progress as progress
from . import stats as stats
from .fitting.api import fit as fit
from .fitting.api import loglik as loglik
from .fitting.binning_study import binning_study as binning_study
from .fitting.comparison import compare as compare
from .fitting.comparison import likelihood_ratio as likelihood_ratio
from .fitting.difference import difference as difference
from .fitting.loading import load as load
from .fitting.result import Fit as Fit
from .images import to_grey as to_grey
from .images.remedies import mask_outliers as mask_outliers
from .images.remedies import mosaic_sites as mosaic_sites
from .images.remedies import to_intensity as to_intensity
from .inference.variance_components import variance_components as variance_components
from .models import CAR as CAR
from .models import SAR as SAR
from .models import Grain as Grain
from .models import Laplacian as Laplacian
from .synthesis.simulator import simulate as simulate

__version__: str
