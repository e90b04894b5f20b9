import pytest

from tests.mapped.store import Day


@pytest.fixture(scope="session")
def walk(tmp_path_factory):
    return Day(tmp_path_factory.mktemp("walk"))


@pytest.fixture(scope="session")
def taught(walk):
    return walk.taught()


@pytest.fixture(scope="session")
def later(tmp_path_factory):
    return Day(tmp_path_factory.mktemp("later"), seconds=60, seed=2)
