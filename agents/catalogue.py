"""The built-in methods, and which of them fit a scenario."""

import importlib
import pkgutil
from collections.abc import Collection
from functools import cache

from agents import methods
from agents.given import Given
from agents.method import Method, name_of, with_defaults
from agents.needs import unmet_needs
from netsim import InputError, Network


@cache
def catalogue() -> dict[str, type[Method]]:
    found = {}
    for module in pkgutil.walk_packages(methods.__path__, f"{methods.__name__}."):
        for member in vars(importlib.import_module(module.name)).values():
            if isinstance(member, type) and issubclass(member, Method) and "name" in vars(member):
                found[member.name] = member
    return dict(sorted(found.items()))


def fits(method: Method, given: Given, network: Network) -> bool:
    if method.needs & unmet_needs(given, network).keys():
        return False
    return not with_defaults(method, given, network).objection(given, network)


def ready(method: Method, given: Given, network: Network, ignored: Collection[str] = ()) -> Method:
    """The method with its defaults filled in, or a refusal that names the methods that fit."""
    unmet = {n: what for n, what in unmet_needs(given, network).items() if n in method.needs and n not in ignored}
    if unmet:
        names = ", ".join(f'"{need}"' for need in unmet)
        problem, advice = (
            f"needs {' and '.join(unmet.values())}",
            f" To study the failure, set method.ignore = [{names}].",
        )
    else:
        method = with_defaults(method, given, network)
        problem, advice = method.objection(given, network) or "", ""
        if not problem:
            return method
    fitting = [name for name, kind in catalogue().items() if fits(kind(), given, network)]
    others = f"Methods that fit: {', '.join(fitting)}." if fitting else "No built-in method fits."
    raise InputError(f"{name_of(method)} {problem}. {others}{advice}")
