"""A run folder. Each file appears whole or not at all, and result.json comes last."""

import csv
import io
import json
import os
import tomllib
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from netsim import InputError
from scenarios.runs.result import BULKY, RESULT_FORMAT, Result, json_safe
from scenarios.text import csv_text

_FILES = ("result.json", "scenario.toml", "trace.csv", "iterates.npy", "coefficients.csv", "network.json")
_HEADING = "# Written by a netsim run, with every choice made.\n"
_CHECKPOINTS = "checkpoint*.bin"


def write_atomically(path: Path, content: bytes | str) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def worker_folder(folder: Path, rank: int) -> Path:
    """Where one of many machines keeps its own files, whether or not they share `folder`."""
    return folder / f"worker-{rank}"


def check_free(folder: Path, overwrite: bool) -> None:
    with suppress(OSError):
        if not (folder / "scenario.toml").read_bytes().startswith(_HEADING.encode()):
            raise InputError(f"{folder} holds a scenario.toml that no run wrote: choose another folder")
    if not overwrite and (taken := [name for name in _FILES if os.path.exists(folder / name)]):
        raise InputError(f"{folder} already holds {taken[0]}: choose another folder, or add --overwrite")


def claim(folder: Path, scenario: dict[str, Any], overwrite: bool) -> None:
    """Make the folder this run's, before the run, so that a result always has somewhere to go."""
    check_free(folder, overwrite)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for old in (*(folder / name for name in _FILES), *folder.glob(_CHECKPOINTS)):
            old.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as a run folder: {error.strerror}") from None
    write_atomically(folder / "scenario.toml", _HEADING + tomli_w.dumps(scenario))


def reopen(folder: Path, scenario: dict[str, Any]) -> None:
    """The run goes on, perhaps under other limits, so its earlier ending no longer counts."""
    write_atomically(folder / "scenario.toml", _HEADING + tomli_w.dumps(scenario))
    (folder / "result.json").unlink(missing_ok=True)


def write_result(folder: Path, result: Result) -> None:
    write_atomically(folder / "scenario.toml", _HEADING + tomli_w.dumps(result.scenario))
    write_atomically(folder / "trace.csv", _table(result.rows))
    iterates = io.BytesIO()
    np.save(iterates, result.iterates)
    write_atomically(folder / "iterates.npy", iterates.getvalue())
    if result.coefficients:
        write_atomically(folder / "coefficients.csv", _table(result.coefficients))
    write_atomically(folder / "network.json", json.dumps(json_safe(result.network)))
    write_atomically(folder / "result.json", json.dumps(result.summary(), indent=2) + "\n")


def remove_checkpoints(folder: Path) -> None:
    for path in folder.glob(_CHECKPOINTS):
        path.unlink(missing_ok=True)


def read_result(folder: str | os.PathLike[str]) -> Result:
    """The result that `run(..., out=folder)` or `netsim run --out` wrote."""
    folder = Path(folder)
    try:
        summary = json.loads((folder / "result.json").read_bytes())
        if summary["format"] > RESULT_FORMAT:
            raise InputError(f"{folder} has format {summary['format']}, from a newer netsim")
        coefficients = folder / "coefficients.csv"
        return Result(
            **{field.name: summary[field.name] for field in fields(Result) if field.name not in BULKY},
            scenario=tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8")),
            rows=_read_table(folder / "trace.csv"),
            iterates=np.load(folder / "iterates.npy"),
            coefficients=_read_table(coefficients) if coefficients.exists() else [],
            network=json.loads((folder / "network.json").read_bytes()),
        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{folder} holds no finished run: {error.filename}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, EOFError) as error:
        raise InputError(f"the run in {folder} is damaged: {type(error).__name__}: {error}") from None


def _table(rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({key: csv_text(cell) if isinstance(cell, str) else cell for key, cell in row.items()})
    return text.getvalue()


def _read_table(path: Path) -> list[dict[str, Any]]:
    with path.open(encoding="utf-8", newline="") as file:
        return [{key: _cell(key, text) for key, text in row.items()} for row in csv.DictReader(file)]


def _cell(column: str, text: str) -> Any:
    if column in ("feature", "class"):
        return text[1:] if csv_text(text[1:]) == text != text[1:] else text
    if not text:
        return None
    return int(text) if text.isdigit() else float(text)
