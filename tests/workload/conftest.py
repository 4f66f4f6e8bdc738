import pytest

from tests.support.mesh import Mesh


@pytest.fixture
def mesh(tmp_path):
    return Mesh(tmp_path)


@pytest.fixture
def web(mesh):
    return mesh.identity("web")


@pytest.fixture
def db(mesh):
    return mesh.identity("db")


@pytest.fixture
def strangers(tmp_path):
    """The same names under another CA."""
    return Mesh(tmp_path / "strangers")
