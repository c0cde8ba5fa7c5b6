"""A method object from a scenario's [method] table, or from Python."""

from dataclasses import MISSING, fields, is_dataclass
from typing import Any, get_type_hints

from pydantic import ConfigDict, Field, create_model

from agents.catalogue import catalogue
from agents.method import Method, Plain
from netsim.errors import InputError, suggest
from scenarios.settings.mistakes import explained
from scenarios.settings.section import Section, keyword
from scenarios.setup.user_code import load_named


def build_method(kind: Any, parameters: dict[str, Any]) -> Method | None:
    """`kind` is a name, a class or an instance. None stands for `auto`, which must first see the problem."""
    if isinstance(kind, str):
        name = keyword(kind)
        if name == "auto":
            if parameters:
                raise InputError(f"unknown key method.{min(parameters)}; auto takes no parameters: set method.name")
            return None
        if ":" not in name and name not in catalogue():
            raise InputError(f"method.name = {kind!r}: {suggest(name, ['auto', *catalogue()])}")
        kind = load_named(kind) if ":" in name else catalogue()[name]
    if not all(callable(getattr(kind, step, None)) for step in ("start", "advance")):
        raise InputError(f"{kind!r} is not a protocol: it needs async methods start and advance")
    method = _instantiate(kind, parameters) if isinstance(kind, type) else kind
    return method if isinstance(method, Method) else Plain(method)


def _instantiate(kind: type, parameters: dict[str, Any]) -> Any:
    if is_dataclass(kind):
        parameters = _checked(kind, parameters)
    try:
        return kind(**parameters)
    except (TypeError, ValueError) as error:
        raise InputError(f"method: {error}") from None


def _checked(kind: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    try:
        hints = get_type_hints(kind)
    except NameError:
        hints = {}
    keys: dict[str, Any] = {}
    for field in fields(kind):
        limits = {name: field.metadata[name] for name in ("gt", "ge", "lt", "le") if name in field.metadata}
        required = field.default is MISSING and field.default_factory is MISSING
        keys[field.name] = hints.get(field.name, Any), Field(... if required else None, **limits)
    model = create_model("Parameters", __base__=_Parameters, **keys)
    with explained(model, "method"):
        checked = model.model_validate(parameters)
    return {key: getattr(checked, key) for key in parameters}


class _Parameters(Section):
    model_config = ConfigDict(arbitrary_types_allowed=True)
