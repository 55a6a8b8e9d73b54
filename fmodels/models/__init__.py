"""The models, one folder a family."""

from fmodels.errors import require_engine

require_engine()
