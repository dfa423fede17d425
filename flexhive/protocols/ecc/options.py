"""The keys of `ecc`, which `fdps` and `spps` take too."""

from typing import Annotated

from pydantic import Field

from flexhive.kit.protocol import Options

MOST_NODES = 1000


class EccOptions(Options):
    max_nodes: Annotated[int, Field(ge=0, le=10**9)] = MOST_NODES
    """The nodes that HiGHS may spend on a programme that outgrows the search; 0 leaves it out."""
