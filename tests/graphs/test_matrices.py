import pytest

from netsim.errors import InputError

EDGES = {(0, 1): {"latency": 0.010, "latency_back": 0.012}, (1, 2): {"latency": 0.030}}


@pytest.mark.parametrize(
    "content",
    [
        "Source,x,y,z\nx,,10,\ny,12,,30\nz,,30,\n",
        ",a,b,c\na,0,10,-\nb,12,0,30\nc,inf,,0\n",
        "latency_ms,a,b,c\na,1,10,\nb,12,1,30\nc,,30,1\n",
        "Times\n;Z;X;Y\nx;;;10,0\ny;30;12;\n z;;;30\n",
        "x y z\nx 0 10 NA\ny 12 0 30\nz NA 30 0\n",
        "x,y,z\n0,10,\n12,0,30\n,30,0\n",
        ",0,1,2\n0,0,10,\n1,12,0,30\n2,,30,0\n",
        "0 10 nan\n12 0 30\nnan 30 0\n",
        ",10,\n12,,30\n,30,\n",
        "delay (us),x,y,z\nx,,10000,\ny,12ms,,30000\nz,,0.03s,\n",
        ",x,y,z,w\nx,,10,,1\ny,12,,30,1\nz,,30,,1\nv,1,1,1,1\n",
    ],
)
def test_layouts(read, content):
    graph = read(content, matrix="one-way").graph
    assert dict(graph.edges) == {edge: pytest.approx(values) for edge, values in EDGES.items()}
    with pytest.raises(InputError, match=r'network\.matrix = "round-trip"'):
        read(content)


def test_round_trips_are_halved(read):
    graph = read(",x,y\nx,,10\ny,12,\n", matrix="round-trip", directed=True).graph
    assert dict(graph.edges) == {(0, 1): {"latency": 0.005}, (1, 0): {"latency": 0.006}}


def test_adjacency(read):
    assert dict(read("0 1 0\n1 0 1\n0 1 0\n", matrix="adjacency").graph.edges) == {(0, 1): {}, (1, 2): {}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 5 0\n5 0 5\n0 5 0\n", "no link or no delay"),
        ("0 0.02\n0.02 0\n", "latency_unit"),
        ("0 -1\n5 0\n", "line 1.*cannot be"),
        ("0 1\n1 2\n2 3\n3 4\n", "must be square"),
        (",x,y\nx,,5\ny,5\n", "line 3 has 1 value for 2 columns"),
        (",x,y\nx,,5\nX,5,\n", "more than one row"),
        (",x,y\np,,5\nq,5,\n", "need the same labels"),
        (",x,y\nx,,5\n,5,\n", "line 3: the row has no label"),
        (",1,2\n1,,3\n2,3,\n", "labels or values"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, matrix="one-way")
