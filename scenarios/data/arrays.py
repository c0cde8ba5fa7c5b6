"""Data that is arrays already: the user's own, an .npz file, or one of scikit-learn's real sets."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from netsim.errors import InputError, suggest
from scenarios.data.dataset import Array, Matrix, Rows, listing
from scenarios.data.levels import spelling
from scenarios.data.limits import MAX_FEATURES

BUILTIN = ("breast-cancer", "diabetes", "digits", "iris", "wine")


def array_rows(source: str, features: Any, labels: Any) -> Rows:
    x = _matrix(features, source)
    rows, width = x.shape
    if not rows or not 0 < width <= MAX_FEATURES:
        raise InputError(f"{source} is {rows} x {width}; it needs rows, and 1 to {MAX_FEATURES:,} features")
    y = label_array(labels, rows, source)
    return Rows(source, x, y, list(map(str, range(1, width + 1))), np.arange(1, rows + 1))


def _matrix(features: Any, source: str) -> Matrix:
    try:
        if np.iscomplexobj(features):
            raise TypeError("they are complex")
        if sparse.issparse(features):
            x = sparse.csr_array(features, dtype=np.float64, copy=True)
            x.sum_duplicates()
        elif np.ma.isMaskedArray(features):
            x = np.ma.filled(features.astype(np.float64), np.nan)
        else:
            x = np.asarray(features, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{source}: the features must be a matrix of real numbers, or a data frame ({error})"
        ) from None
    if x.ndim != 2:
        raise InputError(f"{source}: the features have shape {x.shape}, but must be rows x features")
    return x


def label_array(labels: Any, rows: int, source: str) -> Array:
    """Floats with NaN for a missing label, or text with "" for one."""
    try:
        y = np.ma.asarray(labels)
    except ValueError:
        raise InputError(f"{source}: the labels must be one number or text for each row") from None
    if y.shape not in ((rows,), (rows, 1)):
        raise InputError(f"{source}: there are {rows} rows of features, but the labels have shape {y.shape}")
    if y.dtype.kind in "biuf":
        return np.array(np.ma.filled(y.astype(np.float64), np.nan)).ravel()
    cells = [c.decode(errors="replace") if isinstance(c, bytes) else spelling(c) for c in y.ravel().tolist()]
    absent = np.array([c is None or str(c) in ("nan", "<NA>") for c in y.ravel().tolist()])
    text = np.where(absent, "", np.array([cell.strip() for cell in cells], dtype=object))
    try:
        return np.where(text == "", "nan", text).astype(np.float64)
    except ValueError:
        return text


def npz_rows(raw: bytes, source: str) -> Rows:
    try:
        arrays = dict(np.load(io.BytesIO(raw), allow_pickle=False))
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"cannot read {source} as .npz, with arrays of numbers or text: {error}") from None
    names = {name.lower(): name for name in arrays}
    for x, y in (("x", "y"), ("features", "labels"), ("data", "target"), ("a", "b"), ("arr_0", "arr_1")):
        if x in names and y in names:
            note = f"{source}: npz, features from {names[x]!r}, labels from {names[y]!r}"
            return array_rows(source, arrays[names[x]], arrays[names[y]]).noting(note)
    raise InputError(f"{source} holds {listing(list(arrays))}; save it with numpy.savez(path, X=..., y=...)")


def builtin_rows(name: str) -> Rows:
    if name not in BUILTIN:
        raise InputError(f"problem.data: there is no builtin data set {name!r}; {suggest(name, BUILTIN)}")
    from sklearn import datasets

    bunch = getattr(datasets, "load_" + name.replace("-", "_"))()
    rows = array_rows(f"builtin:{name}", bunch.data, bunch.target)
    meanings = [f"{i} is {label}" for i, label in enumerate(bunch.get("target_names", [])) if label != i]
    note = ", ".join([f"builtin:{name}: from scikit-learn", *meanings])
    return replace(rows, names=list(map(str, bunch.feature_names))).noting(note)
