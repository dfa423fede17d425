"""What `admm` says in a round. The last four are for on/off appliances."""

from dataclasses import dataclass

from flexhive.arrays import Floats
from flexhive.coordinator.fleet import Question, Scalar
from flexhive.kit.messages import Plan


@dataclass(frozen=True)
class Response:
    load_kw: Floats
    own_cost: Scalar
    regret: Scalar  # what the home could at most still save at the price; 0 unless it was asked
    stuck_regret: Scalar  # the part that no steps will save, since its problem is not convex
    moved_range_kw: Floats  # the range of power of its devices that have just moved in each slot


@dataclass(frozen=True)
class Announce(Question[Response]):
    price: Floats
    penalty: float  # on moving; at zero, homes go straight to their cheapest plans
    reluctance: float  # as in `restarts`; at 0, homes that may be stuck make no search
    counts_own_cost: bool  # not while the aim is the least overload
    asks_regret: bool
    sets_aside: bool = False  # the plans that homes hold, before they step

    def must_be_exact(self) -> bool:
        # The least overload is proved on the way, and the best plans so far are picked on the way.
        return not self.counts_own_cost or self.reluctance > 0 or self.sets_aside


@dataclass(frozen=True)
class FallBack(Question[Plan]):
    """To the plans that were last set aside."""

    def must_be_exact(self) -> bool:
        return True


@dataclass(frozen=True)
class Regrets:
    """Summed over all homes."""

    whole: float
    stuck: float
    within_reach: float  # of steps, and of restarts if the round had any

    @classmethod
    def of(cls, reply: Response, question: Announce) -> "Regrets":
        whole, stuck = float(reply.regret.sum()), float(reply.stuck_regret.sum())
        return cls(whole, stuck, whole if question.reluctance else whole - stuck)


@dataclass(frozen=True)
class Mixed:
    load_kw: Floats  # with the runs that were drawn
    own_cost: Scalar
    # What the mixtures add to those. A home that is not heard counts with the runs that it holds.
    shift_kw: Floats
    own_cost_shift: Scalar
    regret: Scalar  # of the mixtures, and with the committed appliances as they are
    stuck_regret: Scalar
    moved_range_kw: Floats
    # The sums of the movable appliances' peak powers and of their squares, for a typical size.
    peaks_kw: Scalar
    peaks_kw2: Scalar


@dataclass(frozen=True)
class Mix(Question[Mixed]):
    announce: Announce
    free_share: float
    exact: bool

    def must_be_exact(self) -> bool:
        return self.exact or self.announce.must_be_exact()


@dataclass(frozen=True)
class Switched:
    load_kw: Floats
    own_cost: Scalar
    gainers: Scalar  # the homes that had better runs, whether or not they took them
    regret: Scalar


@dataclass(frozen=True)
class Switch(Question[Switched]):
    price: Floats
    curvature: Floats
    room_kw: list[Floats]  # down and up, to each limit on the total and on the home's feeder
    undo: bool  # first take the plans that the last round set aside
    moving_share: float
    draw: int
    jointly: bool
    proof_price: Floats

    def must_be_exact(self) -> bool:
        return True
