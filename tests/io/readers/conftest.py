import pytest

from torchdmol.io.readers import read_field


@pytest.fixture
def read(tmp_path):
    """Read text or bytes from a file whose name gives nothing away."""

    def read_content(content, **keys):
        path = tmp_path / "field.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_field(path, **keys)

    return read_content
