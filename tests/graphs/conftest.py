import pytest

from scenarios.graphs import GraphSettings, load_graph


@pytest.fixture(scope="session")
def load():
    def load(topology="ring", seed=0, supplied=None, **keys):
        return load_graph(GraphSettings(topology=str(topology), **keys), seed, supplied)

    return load


@pytest.fixture(scope="session")
def read(load, tmp_path_factory):
    """Load a graph from a file with this content."""
    folder = tmp_path_factory.mktemp("graphs")

    def read(content, name="graph.txt", **keys):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load(folder / name, **keys)

    return read
