"""Finding a scenario, reading it, and changing its keys."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from agents.catalogue import catalogue
from netsim.errors import InputError, suggest
from scenarios.graphs.settings import family_named
from scenarios.settings.mistakes import explained
from scenarios.settings.scenario import SCENARIO_FORMAT, Scenario
from scenarios.text import read_text

BUNDLED = Path(__file__).parent.parent / "bundled"
FROM_PYTHON = "python:supplied"  # stands in a saved scenario for an object that was passed to `run`

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str] | None

PATH_KEYS = ("problem.data", "problem.test", "network.topology")
_SLIPS = (
    ("[\u2018\u2019\u201c-\u201e]", 'it has curly quotes: type straight ones (")'),
    (r"[^\S \t]", "it has a non-breaking space: type a plain one"),
    (r"=\s*-?\d+,\d", "write a decimal point, not a comma"),
    (r"=\s*(True|False|TRUE|FALSE)", "write true and false in lower case"),
    (r"\\", "a path with backslashes needs single quotes"),
)
CODE_KEYS = ("method.name", "problem.objective")


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}


def load_scenario(source: ScenarioLike = None, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario from a file, a bundled name or a dict. `overrides` maps dotted keys to values; None unsets."""
    folder = Path.cwd()
    if isinstance(source, Scenario):
        written = _plain(source.written)
    elif isinstance(source, Mapping) or source is None:
        written = _plain(source or {})
    else:
        path = _find(source)
        written, folder = _read(path), path.parent
    _anchor_paths(written, [folder])
    if overrides:
        written = _override(written, overrides)
        _anchor_paths(written, [Path.cwd(), folder])
    if isinstance(format := written.get("format"), int) and format > SCENARIO_FORMAT:
        raise InputError(f"this scenario has format {format}, from a newer netsim; this one reads {SCENARIO_FORMAT}")
    with explained(Scenario):
        return Scenario.of(written)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """The command line's KEY=VALUE pairs."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set takes section.key=value, not {assignment!r}")
        overrides[key.strip()] = parse_value(text)
    return overrides


def parse_value(text: str) -> Any:
    """A TOML value, `none` to unset a key, or else the text itself."""
    text = text.strip()
    words = {"none": None, "true": True, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    try:
        return tomllib.loads(f"value = {'0' + text if text[:1] == '.' else text}")["value"]
    except tomllib.TOMLDecodeError:
        if text[:1] + text[-1:] == "[]" and not set(text[1:-1]) & set("[]{}"):  # a shell has eaten the quotes
            return [parse_value(part) for part in text[1:-1].split(",") if part.strip()]
        return text


def _find(source: str | os.PathLike[str]) -> Path:
    path, bundled = Path(source).expanduser(), bundled_scenarios()
    if os.path.isfile(path):
        return path.resolve()
    if str(source) in bundled:
        return bundled[str(source)]
    if os.path.isfile(path / "scenario.toml"):
        return path.resolve() / "scenario.toml"
    advice = "" if path.suffix or len(path.parts) > 1 else f", and no such bundled one; {suggest(str(source), bundled)}"
    raise InputError(f"there is no scenario file {str(source)!r}{advice}")


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else ""
        hint = next((hint for pattern, hint in _SLIPS if re.search(pattern, line)), 'text needs quotes, as in "20ms"')
        raise InputError(f"{path} is not valid TOML: {error}; {hint}") from None


def _plain(value: Any) -> Any:
    """A deep copy in TOML's own types."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _override(written: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    overrides = dict(_dotted(overrides))
    if isinstance(name := overrides.get("method.name"), str):
        _drop_foreign_parameters(written.get("method"), name)
    for key, value in overrides.items():
        *tables, last = key.split(".")
        table = written
        for part in tables:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"cannot set {key}: {part} is not a table")
        if value is None and last not in table:
            _check_key_exists(tables, last)
        table[last] = value
    plain: dict[str, Any] = _plain(written)
    return plain


def _dotted(overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A whole table changes the keys that it names, and leaves the rest; but a whole method replaces another."""
    for key, value in overrides.items():
        if key in Scenario.model_fields and key != "method" and isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", item) for inner, item in value.items())
        else:
            yield key, value


def _check_key_exists(tables: list[str], key: str) -> None:
    section: Any = (
        Scenario.model_fields[tables[0]].annotation if tables and tables[0] in Scenario.model_fields else None
    )
    known = getattr(section, "model_fields", None)
    if known and tables != ["method"] and key not in known:
        raise InputError(f"unknown key {'.'.join([*tables, key])}; {suggest(key, known)}")


def _drop_foreign_parameters(method: Any, new_name: str) -> None:
    """A file's parameters for one method must not stop `--set method.name=another`."""
    if isinstance(method, dict) and new_name != method.get("name") and new_name in ("auto", *catalogue()):
        kind: Any = catalogue().get(new_name)
        taken = {field.name for field in fields(kind)} if kind else set()
        for key in method.keys() - taken - {"name", "ignore"}:
            del method[key]


def _anchor_paths(written: dict[str, Any], folders: list[Path]) -> None:
    """Make every path absolute: in the first folder that has the file, or else in the first."""
    for key in (*PATH_KEYS, *CODE_KEYS):
        section, name = key.split(".")
        table = written.get(section)
        if not isinstance(table, dict) or not isinstance(value := table.get(name), str):
            continue
        file, member = value, ""
        if key in CODE_KEYS:
            file, _, member = value.rpartition(":")
            if not file.endswith(".py"):
                continue
        elif value in ("synthetic", FROM_PYTHON) or value.lower().startswith(("builtin:", "topohub:")):
            continue
        candidates = [folder / os.path.expanduser(file) for folder in folders]
        found = next(filter(os.path.isfile, candidates), None)
        if key == "network.topology":
            is_word = not found and "." not in value and "/" not in value
            if is_word or family_named(value):
                continue
        table[name] = os.path.abspath(found or candidates[0]) + (f":{member}" if member else "")
