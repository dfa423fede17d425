"""How large a file may be. Each limit is checked before the memory for it is taken."""

from flexhive.fields import BadKeyError

MOST_BYTES = 2_000_000_000  # on disk, and unpacked
MOST_MARKUP_BYTES = 250_000_000  # JSON, and the XML within a workbook
MOST_ROWS = 50_000_000
MOST_COLUMNS = 20_000
MOST_CELLS = 250_000_000
MOST_WORKBOOK_CELLS = 30_000_000  # from A1 to the furthest cell, since empty ones take room too
MOST_METERS = 200_000
MOST_NESTING = 16
MOST_PACKING = 200  # unpacked over packed size, far above what readings reach
ANY_PACKING_BYTES = 50_000_000  # up to this size, the ratio does not matter


def check_limit(count: int, most: int, what: str) -> None:
    if count > most:
        cause = f"has {count:,} {what}, and the limit is {most:,}; export a smaller part"
        raise BadKeyError("file", cause)


def check_shape(rows: int, columns: int) -> None:
    check_limit(columns, MOST_COLUMNS, "columns")
    check_limit(rows, MOST_ROWS, "rows")
    check_limit(rows * columns, MOST_CELLS, "cells")


def check_unpacked(unpacked_bytes: int, packed_bytes: int, most_bytes: int) -> None:
    room = min(most_bytes, max(ANY_PACKING_BYTES, MOST_PACKING * packed_bytes))
    if unpacked_bytes > room:
        raise BadKeyError(
            "file",
            f"unpacks to over {room:,} bytes, and the limit is {most_bytes:,}, or {MOST_PACKING} "
            "times the packed size; export a smaller part, or save it as plain CSV",
        )
