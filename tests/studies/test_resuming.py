"""Finished runs are kept, and only those."""

import networkx as nx
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import scenarios
from netsim import InputError
from tests.studies.small import SMALL, Raises, counted

METHODS = ["nids", "tree-lbfgs", "tree-cubic"]


def compared(out, changes=None, methods=METHODS, **options):
    return scenarios.compare(SMALL, methods, changes, out=out, report=False, jobs=1, **options)


def test_an_interrupted_study_goes_on_where_it_was(tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    cut = compared(tmp_path, progress=interrupt)
    assert [run.status for run in cut.runs] == ["converged", "converged", "not run"] and cut.exit_code == 130
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*/*")}
    resumed = compared(tmp_path)
    assert resumed.reused == 2 and written == {path: path.stat().st_mtime_ns for path in written}
    assert_frame_equal(counted(resumed), counted(compared(None)))


@pytest.mark.parametrize("change", [{"problem.l2": 0.2}, {"seed": 1}, {"stop.gap": 1e-3}, {"method.step": 0.2}])
def test_a_changed_scenario_is_run_again_and_the_old_run_stays(tmp_path, change):
    assert [compared(tmp_path, keys, ["nids"]).reused for keys in (None, change, None)] == [0, 0, 1]


@pytest.mark.parametrize(
    ("key", "name", "before", "after"),
    [
        ("problem.data", "d.svm", "1 1:1\n-1 1:2\n1 1:3\n-1 1:4\n", "1 1:1\n-1 1:2\n1 1:3\n-1 1:5\n"),
        ("network.topology", "g.txt", "0 1\n1 2\n2 3\n", "0 1\n1 2\n1 3\n"),
    ],
)
def test_a_changed_file_is_run_again(tmp_path, key, name, before, after):
    reused = []
    for text in (before, before, after):
        (tmp_path / name).write_text(text)
        changes = {"problem": {"data": "synthetic", "l2": 0.3}, key: str(tmp_path / name)}
        reused.append(compared(tmp_path / "out", changes, ["tree-cubic"]).reused)
    assert reused == [0, 1, 0]


def test_a_file_that_changes_during_a_study_fails_its_runs(tmp_path):
    graph = tmp_path / "g.txt"
    graph.write_text("0 1\n1 2\n2 3\n")

    def edit(done, total):
        if done == 1:
            graph.write_text("0 1\n0 2\n0 3\n")

    study = compared(None, {"network.topology": str(graph)}, METHODS[1:], progress=edit)
    assert [run.status for run in study.runs] == ["converged", "failed"]


def test_changed_code_is_run_again(tmp_path):
    reused = []
    for step in ("0.1", "0.1", "0.25"):
        source = (
            f"from tests.studies.small import *\n@dataclass(frozen=True)\nclass Own(Descent):\n step: float = {step}"
        )
        (tmp_path / "own.py").write_text(source)
        reused.append(compared(tmp_path / "out", {"stop.max_iterations": 3}, [f"{tmp_path}/own.py:Own"]).reused)
    assert reused == [0, 1, 0]


def test_changed_arrays_and_graphs_are_run_again(tmp_path):
    features, labels, graph = np.arange(16.0).reshape(8, 2) / 9, np.arange(8) % 2, nx.path_graph(4)

    def reused():
        scenario = {"problem": {"l2": 0.3}}
        options = {"data": (features, labels), "graph": graph, "out": tmp_path, "report": False}
        return scenarios.compare(scenario, ["tree-cubic"], **options).reused

    assert [reused(), reused()] == [0, 1]
    features[3, 1] += 1
    assert reused() == 0
    graph.add_edge(0, 3)
    assert [reused(), reused()] == [0, 1]


def test_damaged_and_failed_runs_are_made_again(tmp_path):
    first = compared(tmp_path, methods=[*METHODS, Raises])
    (tmp_path / "runs" / first.runs[0].folder / "result.json").write_text("{")
    again = compared(tmp_path, methods=[*METHODS, Raises])
    assert again.reused == 2
    assert_frame_equal(counted(again), counted(first))


@pytest.mark.parametrize("name", ["table.csv", "study.json", "result.json", "report.html"])
def test_other_peoples_files_are_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        compared(tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_a_refused_study_leaves_the_earlier_one_as_it_was(tmp_path):
    compared(tmp_path)
    before = [(tmp_path / name).read_bytes() for name in ("study.json", "table.csv")]
    with pytest.raises(InputError):
        compared(tmp_path, {"network.agents": 41})
    assert before == [(tmp_path / name).read_bytes() for name in ("study.json", "table.csv")]
