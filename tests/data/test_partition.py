import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim.errors import InputError
from scenarios.data import Dataset, DataSettings, partition_rows, site_count


def split(labels, agents, seed=0, **keys):
    data = Dataset(np.ones((len(labels), 1)), np.array(labels, dtype=float), ["x"])
    return [rows.tolist() for rows in partition_rows(data, DataSettings(**keys), agents, seed)]


@given(
    st.lists(st.integers(0, 20), min_size=1, max_size=60),
    st.integers(1, 60),
    st.sampled_from(["round-robin", "random", "by-label", "dirichlet"]),
    st.sampled_from([1e-6, 0.5, 100.0]),
)
def test_each_row_has_one_agent_and_each_agent_a_row(labels, agents, partition, concentration):
    agents = min(agents, len(labels))
    shares = split(labels, agents, partition=partition, concentration=concentration)
    assert len(shares) == agents
    assert all(shares)
    assert sorted(row for share in shares for row in share) == list(range(len(labels)))


def test_the_splits_by_hand():
    assert split([0] * 5, 2) == [[0, 2, 4], [1, 3]]
    assert split([1, -1, 1, -1, -1], 2, partition="by-label") == [[1, 3, 4], [0, 2]]
    first, again, other = (split([0] * 30, 3, seed, partition="random") for seed in (1, 1, 2))
    assert first == again != other


def test_concentration_sets_the_skew():
    labels = np.arange(4000) % 2

    def skew(concentration):
        shares = split(labels, 10, partition="dirichlet", concentration=concentration)
        return np.mean([abs(labels[rows].mean() - 0.5) for rows in shares])

    assert skew(1000.0) < 0.05 < 0.25 < skew(0.1)


def test_more_agents_than_rows():
    with pytest.raises(InputError, match="3 agents cannot share 2 rows"):
        split([0, 1], 3)


def test_a_site_column(read):
    data = read("x,y,clinic\n1,1,Oslo\n2,2,Bern\n3,3,oslo\n", site="clinic")
    settings = DataSettings(site="clinic")
    assert (site_count(data), data.feature_names) == (2, ["x"])
    assert [rows.tolist() for rows in partition_rows(data, settings, 2, 0)] == [[1], [0, 2]]
    with pytest.raises(InputError, match="2 sites"):
        partition_rows(data, settings, 3, 0)
