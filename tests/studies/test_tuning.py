"""`step = "tune"` against a plain grid of steps."""

from dataclasses import dataclass

import numpy as np
import pytest

import scenarios
from netsim import InputError
from tests.studies.small import SMALL, Descent

ALONE = SMALL | {"network": {"agents": 1}}


@pytest.mark.parametrize("default", [1e-6, 1e-2, 300.0])
def test_the_step_is_found_however_far_off_the_default(default):
    changes = {"problem.loss": "least-squares", "problem.condition": 30.0, "problem.l2": 0.0}
    tuned = scenarios.run(ALONE, changes | {"method.step": "tune"}, method=Descent(default))
    smoothness = tuned.given["smoothness"]
    grid = [scenarios.run(ALONE, changes, method=Descent(s / smoothness)) for s in np.linspace(1.5, 1.99, 8).tolist()]
    assert tuned.status == "converged" and tuned.tuning["step"] < 2 / smoothness
    assert tuned.iterations <= 1.1 * min(run.iterations for run in grid if run.status == "converged")


def test_the_search_is_reported_apart_and_the_run_repeats():
    study = scenarios.compare(SMALL, [{"name": "extra", "step": "tune"}], {"network.agents": 3}, jobs=1)
    row, result = study.table.iloc[0], study.runs[0].result
    assert result.scenario["method"]["step"] == row.tuned_step
    assert scenarios.run(result.scenario).rounds == row.rounds
    assert row.search_rounds == sum(trial["rounds"] for trial in result.tuning["trials"]) > row.rounds
    assert f"{row.tuned_step:.4g}" in str(study) and f"{row.tuned_step:.4g}" in study.latex()


def test_a_protocol_without_a_default_step_is_refused():
    @dataclass(frozen=True)
    class Stepless(Descent):
        step: float | None = None

    with pytest.raises(InputError, match="default step"):
        scenarios.run(ALONE, {"method.step": "tune"}, method=Stepless)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nids", "gradient-tracking"])
def test_baselines_on_real_data_are_within_a_tenth_of_their_best(method):
    changes = {"method.name": method, "network.agents": 4, "problem.l2": 3e-3}
    tuned = scenarios.run("quickstart", changes | {"method.step": "tune"})
    assert tuned.status == "converged" and tuned.tuning["step"] > 10 * tuned.tuning["default"]
    for step in (tuned.tuning["step"] * 2 ** np.linspace(-2, 3, 26)).tolist():
        sooner = {"method.step": step, "stop.max_iterations": int(tuned.iterations / 1.1)}
        assert scenarios.run("quickstart", changes | sooner).status != "converged"
