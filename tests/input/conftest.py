import pytest

from fmodels.data import read_curves


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Writes text or bytes to a file, and returns its path."""
    folder = tmp_path_factory.mktemp("input")

    def write(content, name="curves.csv"):
        path = folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def read(write):
    """Reads curves, and maybe covariates, from the contents of their files."""

    def read(content, covariates=None, **options):
        covariates = None if covariates is None else write(covariates, "covariates.csv")
        return read_curves(write(content), covariates, **options)

    return read
