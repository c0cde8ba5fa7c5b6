import pytest

from scenarios.data import DataSettings, load_dataset


@pytest.fixture
def read(tmp_path):
    """Load a data set from the content of a file."""

    def load(content, loss="least-squares", name="data", test=None, **keys):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        if test is not None:
            (tmp_path / f"test-{name}").write_text(test, encoding="utf-8")
            keys["test"] = str(tmp_path / f"test-{name}")
        return load_dataset(DataSettings(data=str(path), **keys), loss, seed=0)

    return load
