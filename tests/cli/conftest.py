import pytest

from tests.zoo import table


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "curves.csv"
    table.curves().to_frame().to_csv(path, index=False)
    return path
