# The public names, for editors and for __init__.py, which imports each on first use.
from fmodels.data import Curves as Curves
from fmodels.data import example_path as example_path
from fmodels.data import load_example as load_example
from fmodels.data import read_curves as read_curves
from fmodels.errors import ConvergenceWarning as ConvergenceWarning
from fmodels.errors import InputError as InputError
from fmodels.exploring import Exploration as Exploration
from fmodels.exploring import explore as explore
from fmodels.models.latent_blend import LatentBlend as LatentBlend
from fmodels.models.latent_mixture import LatentMixture as LatentMixture
from fmodels.models.loading import load as load
from fmodels.models.local import LocalClustering as LocalClustering
from fmodels.models.local import LocalSeries as LocalSeries
from fmodels.models.local_mixture import LocalMixture as LocalMixture
from fmodels.models.membership import MixedMembership as MixedMembership
from fmodels.models.modal_mixture import ModalMixture as ModalMixture
from fmodels.models.modal_warped import ModalWarpedMixture as ModalWarpedMixture
from fmodels.models.registration import Registration as Registration
from fmodels.models.spline_mixture import ProductPartition as ProductPartition
from fmodels.models.spline_mixture import RepulsiveMixture as RepulsiveMixture
from fmodels.models.trajectory_mixture import TrajectoryMixture as TrajectoryMixture
from fmodels.models.warped_mixture import WarpedMixture as WarpedMixture
from fmodels.questions import cluster as cluster
from fmodels.questions import cluster_locally as cluster_locally
from fmodels.questions import register as register
from fmodels.questions import unmix as unmix
from fmodels.results.agreement import adjusted_rand_index as adjusted_rand_index
from fmodels.results.agreement import rand_index as rand_index
from fmodels.results.comparison import compare as compare
from fmodels.results.comparison import plot_cpo as plot_cpo
from fmodels.results.fit import Fit as Fit
from fmodels.results.prediction import Prediction as Prediction
from fmodels.sweeps import sweep as sweep
from samplers import SamplingError as SamplingError

__version__: str
