"""Figures and users' text, as people read them."""

import math


def printable(text: str) -> str:
    """A label from a file must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def in_bytes(size: float) -> str:
    power = min(4, int(math.log10(max(1, size)) // 3))
    return f"{size / 1000**power:.{4 if size / 1000**power >= 999.5 else 3}g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def in_seconds(seconds: float) -> str:
    if 0 < seconds < 0.9995:
        return f"{seconds * 1000:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"
