"""`compare` and `sweep`, for Python and for the command line."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np

from agents import Objective
from netsim.errors import InputError, suggest
from scenarios.settings.load import ScenarioLike
from scenarios.setup.prepare import Supplied
from scenarios.studies import folder as folders
from scenarios.studies.cluster import on_cluster
from scenarios.studies.job import Job, Outcome
from scenarios.studies.plan import Request, plan
from scenarios.studies.processes import Outcomes, in_children, in_this_process
from scenarios.studies.study import Study


class Options(TypedDict, total=False):
    accuracies: float | Sequence[float] | None
    seeds: int | Sequence[int] | None
    data: Any
    graph: Any
    objectives: Sequence[Objective] | None
    out: str | os.PathLike[str] | None
    report: bool
    jobs: int | None
    scheduler: str | None
    progress: Callable[[int, int], None] | None


def compare(
    scenario: ScenarioLike = None,
    methods: Sequence[Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Study:
    """Run several methods on one scenario. With no `methods`: the scenario's [study], or else those that fit.

    methods     names, tables such as {"name": "nids", "step": "tune", "label": "NIDS"}, or your own protocols
    accuracies  the gaps at which costs are read; without a known optimum, gradient norms
    seeds       how many, or which
    data, graph, objectives     as for `run`
    out         a folder for the tables, the runs and the report; finished runs in it are not made again
    report      False leaves out the figures and the page
    jobs        processes at a time; the default is one for each core, and 1 stays in this process
    scheduler   the address of a Dask scheduler
    progress    called with the number of runs that are done, and of all runs

    Bad input raises netsim.InputError. A run that misses, fails or is refused is a row that says so, and
    Ctrl-C returns the runs that were finished.
    """
    table = {"methods": methods, "cases": [], "vary": {}} if methods else {}
    return _study(scenario, overrides, table, options, compares=True)


def sweep(
    scenario: ScenarioLike = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    methods: Sequence[Any] | None = None,
    **options: Unpack[Options],
) -> Study:
    """Run every combination of the values in `vary`, such as {"network.agents": [4, 16]}, for each method.

    What is left out comes from the scenario's [study]. The options are those of `compare`.
    """
    return _study(scenario, overrides, {"vary": vary or None, "methods": methods}, options, compares=False)


def _study(
    scenario: ScenarioLike, overrides: Mapping[str, Any] | None, table: dict[str, Any], options: Options, compares: bool
) -> Study:
    for key in options.keys() - Options.__optional_keys__:
        raise InputError(f"a study has no option {key!r}; {suggest(key, Options.__optional_keys__)}")
    if (count := options.get("jobs")) is not None and (type(count) is not int or count < 1):
        raise InputError(f"jobs is a number of processes, 1 or more, and not {count!r}")
    table = table | {"accuracies": options.get("accuracies"), "seeds": options.get("seeds")}
    table = {key: _listed(value) for key, value in table.items() if value is not None}
    for key in table.keys() & {"methods", "accuracies"}:
        table[key] = table[key] if isinstance(table[key], list) else [table[key]]
    supplied = Supplied(options.get("data"), options.get("graph"), options.get("objectives"))
    study, jobs = plan(Request(scenario, dict(overrides or {}), table, supplied, compares))
    folder = None if (out := options.get("out")) is None else Path(out)
    study = _carry_out(study, jobs, supplied, folder, options)
    if folder:
        folders.write_index(folder, study)
        folders.write_tables(folder, study)
        if options.get("report", True) and study.exit_code != 130:
            from scenarios.reports.api import report

            report(study, folder)
    return study


def _listed(values: Any) -> Any:
    if isinstance(values, Mapping):
        return {key: _listed(value) for key, value in values.items()}
    if isinstance(values, np.ndarray | np.generic):
        return values.tolist()
    return [_listed(value) for value in values] if isinstance(values, list | tuple) else values


def _carry_out(study: Study, jobs: dict[str, Job], supplied: Supplied, folder: Path | None, options: Options) -> Study:
    done: dict[str, Outcome] = {}
    if folder:
        folders.check_usable(folder)
        done = {name: Outcome(r.status, r.reason, r) for name in jobs if (r := folders.finished(folder, name))}
    reused, indexed = sum(run.folder in done for run in study.runs), False
    progress = options.get("progress") or (lambda done, total: None)
    progress(len(done), len(jobs))
    waiting = {name: job for name, job in jobs.items() if name not in done}
    with suppress(KeyboardInterrupt), closing(_outcomes(waiting, supplied, options)) as outcomes:
        for name, outcome in outcomes:
            if folder and outcome.result:
                if not indexed:  # not sooner, so that a mistyped command leaves an earlier study as it was
                    folders.write_index(folder, study)
                    indexed = True
                folders.keep(folder, name, outcome.result)
            done[name] = outcome
            progress(len(done), len(jobs))
    runs = [replace(run, **done[run.folder]._asdict()) if run.folder in done else run for run in study.runs]
    if all(run.status == "refused" for run in runs):
        raise InputError(runs[0].reason)
    return replace(study, runs=runs, reused=reused)


def _outcomes(jobs: dict[str, Job], supplied: Supplied, options: Options) -> Outcomes:
    if jobs and (address := options.get("scheduler")):
        return on_cluster(jobs, supplied, address)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = options.get("jobs") or min(cores, len(jobs))
    return in_children(jobs, supplied, count) if count > 1 else in_this_process(jobs, supplied)
