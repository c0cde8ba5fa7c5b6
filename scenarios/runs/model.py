"""The fitted model in the user's terms: named coefficients, and how it does on test rows."""

from typing import Any

import numpy as np

from agents.objectives.linear import LinearModel
from agents.objectives.losses import LOSSES
from agents.objectives.multinomial import Multinomial
from agents.objectives.penalties import Regularizer
from netsim import Vector
from scenarios.data import Dataset


def coefficients(dataset: Dataset, loss: str, x: Vector) -> list[dict[str, Any]]:
    """One row for each feature and, for the multinomial loss, each class."""
    rows = []
    for k, weights in enumerate(x.reshape(-1, len(dataset.feature_names)).tolist()):
        for j, (name, weight) in enumerate(zip(dataset.feature_names, weights, strict=True)):
            row: dict[str, Any] = {"feature": name, "coefficient": weight}
            if loss == "multinomial":
                row["class"] = dataset.classes[k]
            if dataset.centre is not None and dataset.scale is not None:
                row |= {"centre": float(dataset.centre[j]), "scale": float(dataset.scale[j])}
            rows.append(row)
    return rows


def scores_on_test_rows(dataset: Dataset, loss: str, x: Vector) -> dict[str, float] | None:
    """The mean loss without any penalty and, for classes, the accuracy."""
    if dataset.test is None or not len(dataset.test[1]):
        return None
    features, labels = dataset.test
    scores: dict[str, float] = {"rows": len(labels)}
    if loss == "multinomial":
        classes = len(dataset.classes)
        scores["loss"] = Multinomial(features, labels, classes, 1 / len(labels), Regularizer()).value(x)
        scores["accuracy"] = float(np.mean((features @ x.reshape(classes, -1).T).argmax(axis=1) == labels))
    else:
        scores["loss"] = LinearModel(features, labels, LOSSES[loss], 1 / len(labels), Regularizer()).value(x)
        if loss == "logistic":
            scores["accuracy"] = float(np.mean((features @ x > 0) == (labels > 0)))
    return scores
