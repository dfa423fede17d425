"""The garbage collector's setting for processes that are flexhive's own."""

import gc


def collect_rarely() -> None:
    """By default a tenth of a short run goes on searching the libraries as they are imported."""
    gc.set_threshold(20_000)
