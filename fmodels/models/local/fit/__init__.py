from fmodels.models.local.fit.series import LocalSeriesFit
from fmodels.models.local.fit.splines import LocalClusteringFit

__all__ = ["LocalClusteringFit", "LocalSeriesFit"]
