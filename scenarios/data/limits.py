"""Sizes beyond which data is refused, before it can exhaust the machine."""

MAX_FEATURES = 2**25
MAX_CELLS = 2**28  # in an array that we make dense or generate: 2 GiB
MAX_LEVELS = 10_000  # classes of a label, or categories of a column
