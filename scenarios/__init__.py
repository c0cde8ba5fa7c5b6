"""What a user touches: scenario files, readers, runs, studies, reports and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scenarios.reports.api import report
    from scenarios.runs.api import resume, run
    from scenarios.runs.folder import read_result
    from scenarios.runs.result import Result
    from scenarios.studies.api import compare, sweep
    from scenarios.studies.study import Study

__all__ = ["Result", "Study", "compare", "read_result", "report", "resume", "run", "sweep"]

# Imported on first use, so that `netsim --help` waits for none of them.
_HOMES = {
    "Result": "runs.result",
    "read_result": "runs.folder",
    "resume": "runs.api",
    "run": "runs.api",
    "Study": "studies.study",
    "compare": "studies.api",
    "sweep": "studies.api",
    "report": "reports.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
    return getattr(import_module(f"scenarios.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
