import io

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler, normalize

from netsim.errors import InputError
from scenarios.data import DataSettings, load_dataset

X = np.arange(8.0).reshape(4, 2)


def load(supplied=None, loss="least-squares", seed=0, **keys):
    return load_dataset(DataSettings(**keys), loss, seed, supplied)


def test_standardizing_matches_scikit_learn():
    x, y = load_breast_cancer(return_X_y=True)
    data = load(data="builtin:breast-cancer", loss="logistic", standardize=True, intercept=True)
    np.testing.assert_allclose(data.features[:, :-1], StandardScaler().fit_transform(x), atol=1e-12)
    np.testing.assert_allclose(data.features * data.scale + data.centre, np.c_[x, np.ones(569)], atol=1e-11)
    assert np.array_equal(data.labels, 2 * y - 1)
    assert data.feature_names[::30] == ["mean radius", "intercept"]


@pytest.mark.parametrize(
    ("name", "shape"), [("diabetes", (442, 10)), ("digits", (1797, 64)), ("iris", (150, 4)), ("wine", (178, 13))]
)
def test_builtin_sets(name, shape):
    assert load(data=f"builtin:{name}").features.shape == shape


def test_constant_columns_become_zero():
    data = load((np.full((7, 1), 0.1), np.ones(7)), standardize=True)
    assert not data.features.any()
    assert data.scale.tolist() == [1]


def test_sparse_data_stays_sparse_and_untouched():
    x = sparse.random_array((500, 400), density=0.004, format="csr", random_state=0)
    before = x.copy()
    data = load((x, np.ones(500)), unit_rows=True, intercept=True)
    assert isinstance(data.features, sparse.csr_array)
    np.testing.assert_allclose(data.features.toarray(), np.c_[normalize(x.toarray()), np.ones(500)])
    assert (x != before).nnz == 0


def test_dense_data_is_untouched_and_made_contiguous():
    x = np.asfortranarray([[3.0, np.nan], [0, 0], [-1, 8]])
    data = load((x, [1, 2, 3]), missing="mean", unit_rows=True)
    np.testing.assert_allclose(data.features, normalize([[3, 4], [0, 0], [-1, 8]]))
    assert data.features.flags.c_contiguous
    assert np.isnan(x[0, 1])


def test_labels():
    assert load((X, [10, 9, 9, 10]), "logistic").labels.tolist() == [1, -1, -1, 1]
    many = load((X, ["b", "a", "B ", "c"]), "multinomial")
    assert (many.labels.tolist(), many.classes) == ([1, 0, 1, 2], ["a", "B", "c"])
    assert load((X, [1, 2, 3, 4]), "logistic", positive=[2, "4.0"]).labels.tolist() == [-1, 1, -1, 1]


@pytest.mark.parametrize(
    ("supplied", "loss", "keys", "cause"),
    [
        ((X, [1, 2, 3, 3]), "logistic", {}, "problem.positive"),
        ((X, [1, 1, 1, 1]), "logistic", {}, "two classes"),
        ((X, list("abcd")), "logistic", {"positive": ["e"]}, "no row has the label 'e'"),
        ((X, list("abab")), "logistic", {"positive": ["a", "b"]}, "no negative"),
        ((X, list("abab")), "least-squares", {}, "is text"),
        ((X, ["a", None, "b", "a"]), "logistic", {}, "row 2: the label is missing"),
        ((X, [1, -2, 3, 4]), "poisson", {}, "row 2.*counts"),
        ((np.ones((30, 1)), np.arange(30) / 7), "multinomial", {}, "measurements"),
        ((X, [1, 2]), "poisson", {}, "4 rows"),
        ((X[0], [1, 2]), "poisson", {}, "rows x features"),
        ((X * 1j, range(4)), "poisson", {}, "real numbers"),
        ((np.ma.masked_equal(X, 3), range(4)), "poisson", {}, "row 2: feature '2' is missing"),
        ((X * 1e300, range(4)), "poisson", {"standardize": True}, "too large"),
        ((sparse.eye_array(20_000), np.ones(20_000)), "poisson", {"standardize": True}, "unit_rows"),
        (X, "poisson", {}, "pair"),
        (None, "poisson", {}, "not set"),
        (None, "poisson", {"data": "builtin:irs"}, "did you mean 'iris'"),
        (None, "poisson", {"data": "synthetic", "rows": 10**8}, "limit"),
        (None, "poisson", {"data": "synthetic", "rank": 21}, "problem.rank"),
    ],
)
def test_refusals(supplied, loss, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(supplied, loss, **keys)


def test_a_test_label_must_be_known(read):
    with pytest.raises(InputError, match="line 1: the label '0' is not in the training data"):
        read("1 1:1\n-1 1:2\n", "logistic", test="0 1:1\n")


def test_held_out_rows_do_not_touch_the_statistics():
    values = np.arange(20.0) ** 2
    data = load((values[:, None], values), holdout=0.25, standardize=True)
    x, y = data.test
    assert len(y) == 5
    assert sorted([*y, *data.labels]) == values.tolist()
    np.testing.assert_allclose(x[:, 0], (y - data.labels.mean()) / data.labels.std())


def test_npz(read):
    np.savez(good := io.BytesIO(), X=X, y=list("abab"))
    assert read(good.getvalue(), "logistic").features.tolist() == X.tolist()
    np.savez(pickled := io.BytesIO(), X=X.astype(object), y=X[:, 0])
    with pytest.raises(InputError, match="cannot read"):
        read(pickled.getvalue())


def test_synthetic_spectrum():
    x = load(data="synthetic", rows=20_000, features=5, condition=1e4).features
    assert np.linalg.cond(x.T @ x) == pytest.approx(1e4, rel=0.1)
    plain = load(data="synthetic", rows=20_000, features=5).features
    np.testing.assert_allclose(np.cov(plain.T), np.eye(5), atol=0.05)
    assert np.linalg.matrix_rank(load(data="synthetic", rank=3).features) == 3
    assert load(data="synthetic", features=5000, density=0.01).features.nnz == 50_000


def test_synthetic_labels_suit_the_loss():
    data = load(data="synthetic", loss="logistic")
    assert 0.6 < LogisticRegression().fit(data.features, data.labels).score(data.features, data.labels) < 0.9
    assert set(load(data="synthetic", loss="multinomial", classes=4, rows=4).labels) == {0, 1, 2, 3}
    counts = load(data="synthetic", loss="poisson").labels
    assert np.array_equal(counts, abs(counts).round())


@pytest.mark.parametrize("keys", [{}, {"features": 500, "density": 0.01}])
def test_the_fingerprint_follows_the_data(keys):
    first, again, other = (load(data="synthetic", seed=seed, **keys).fingerprint for seed in (1, 1, 2))
    assert first == again != other
