"""The robust game of Kim et al. (2013), section V-B. `tiered_game` has its method."""

from flexhive.protocols.tiered_game import UNSEARCHED, Tiered, TieredOptions, Uncertainty


class RobustGameOptions(TieredOptions):
    uncertainty: Uncertainty = 1
    """ω: elastic consumption may be off by up to this many times its `min_kw`."""


class RobustGame(Tiered[RobustGameOptions]):
    name = "robust-game"
    summary = "The tiered game, with each home planning for its own worst case."
    options_type = RobustGameOptions
    needs = frozenset({"elastic"})
    high_export_caveat = UNSEARCHED
    needs_every_reply = True  # the sums of errors are asked for once
