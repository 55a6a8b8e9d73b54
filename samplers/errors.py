"""What can go wrong between a model function and its draws."""


class ModelError(ValueError):
    """The model, a prior or a fixed value cannot be sampled as given."""


class OtherRun(ModelError):
    """A snapshot is not of the run that was to continue from it."""


class SamplingError(RuntimeError):
    """A chain reached a state that is not finite."""


class Unsupported(Exception):
    """Raised by a kernel that cannot serve this model. The plan then replaces the kernel."""
