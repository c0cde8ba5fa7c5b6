"""`run` and `resume`, for Python and for the command line."""

import os
import re
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents import Objective
from netsim import InputError
from scenarios.observing.observer import Progress
from scenarios.runs.execute import execute
from scenarios.runs.folder import check_free, claim, read_result, worker_folder
from scenarios.runs.result import Result
from scenarios.runs.tuning import tuned
from scenarios.settings.load import ScenarioLike, load_scenario
from scenarios.setup.prepare import Supplied, prepare


def run(
    scenario: ScenarioLike = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    data: Any = None,
    graph: Any = None,
    objectives: Sequence[Objective] | None = None,
    method: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario: a file, a bundled name or a dict, with `overrides` such as {"network.agents": 8}.

    data        a (features, labels) pair or a data frame, in place of problem.data
    graph       a networkx graph in place of network.topology, or a netsim.Network in place of the whole table
    objectives  one agents.Objective for each agent, in place of any data
    method      a name, or your own protocol as a class or an instance
    out         a folder for the result and for checkpoints
    progress    called with the iteration and the latest row of the trace

    Bad input raises netsim.InputError. Whatever goes wrong later is in the result's `status` and `reason`,
    Ctrl-C included.
    """
    began = time.perf_counter()
    if isinstance(method, str):
        overrides, method = {"method.name": method, **(overrides or {})}, None
    loaded, folder = load_scenario(scenario, overrides), None if out is None else Path(out)
    if folder:
        check_free(folder, overwrite)
    setup = tuned(prepare(loaded, Supplied(data, graph, objectives, method)))
    if folder:
        claim(folder, setup.resolved(), overwrite)
    return execute(setup, folder, progress, began)


def resume(
    folder: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    data: Any = None,
    graph: Any = None,
    objectives: Sequence[Objective] | None = None,
    method: Any = None,
    progress: Progress | None = None,
) -> Result:
    """Continue the run in `folder` from its checkpoint. Only [stop] and [runtime] keys can be overridden.

    Python objects that the run was given must be passed again. A finished run is returned as it is.
    """
    began, folder = time.perf_counter(), Path(folder)
    if (folder / "study.json").is_file():
        raise InputError(f"{folder} holds a study: repeat its compare or sweep command to go on")
    if not (folder / "scenario.toml").is_file():
        raise InputError(f"{folder} is not a run folder: it has no scenario.toml")
    if worker_folder(folder, 0).is_dir() or re.fullmatch(r"worker-\d+", folder.resolve().name):
        raise InputError(f"{folder} is from a run on many machines: repeat its `netsim worker` commands with --resume")
    if fixed := [key for key in overrides or {} if not key.startswith(("stop.", "runtime."))]:
        raise InputError(f"{fixed[0]} cannot change in the middle of a run; only [stop] and [runtime] keys can")
    goes_further = any(key.startswith("stop.") for key in overrides or {})
    if (folder / "result.json").exists() and not goes_further and (result := read_result(folder)).status != "failed":
        return result
    setup = prepare(load_scenario(folder / "scenario.toml", overrides), Supplied(data, graph, objectives, method))
    return execute(setup, folder, progress, began, resume=True)
