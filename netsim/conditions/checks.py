"""A check that every condition shares."""

from numbers import Real

from netsim.errors import InputError


def require_numbers(condition: object, *names: str) -> None:
    for name in names:
        if not isinstance(value := getattr(condition, name), Real):
            raise InputError(
                f"{type(condition).__name__}({name}={value!r}): from Python this is a number, "
                "in seconds, bytes and operations"
            )
