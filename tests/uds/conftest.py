import pytest

from tests.uds.rig import SECRET


@pytest.fixture(scope="session")
def secret_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("secret") / "uds-secret"
    path.write_bytes(SECRET + b"\n")
    return path
