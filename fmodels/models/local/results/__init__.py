from fmodels.models.local.results.series import LocalSeriesFit
from fmodels.models.local.results.splines import LocalClusteringFit

__all__ = ["LocalClusteringFit", "LocalSeriesFit"]
