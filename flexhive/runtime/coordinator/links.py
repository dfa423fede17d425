"""The simulated links: what becomes of each home's messages, and when. See docs/network.md."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from flexhive.arrays import Flags, Floats, Ints
from flexhive.scenario import draws
from flexhive.scenario.communication import Network

if TYPE_CHECKING:  # the coordinator has no use for Polars
    import polars as pl

_JITTERS_WAITED = 4  # for each message, where the scenario sets no time-out
_HAIR_S = 1e-9


@dataclass(frozen=True)
class Leg:
    """A message to or from each home. Sizes are for each home, or one for all; 0 is silence."""

    message: str
    payload_bytes: Ints
    framing_bytes: Ints
    common: int = 0  # how many different messages there are, if homes share them
    homes: Ints | None = None  # the places that the sizes are for, if all others are silent

    def over_all(self, homes: int) -> "Leg":
        if self.homes is None:
            return self
        sizes = np.zeros((2, homes), np.int64)
        sizes[:, self.homes] = self.payload_bytes, self.framing_bytes
        return Leg(self.message, sizes[0], sizes[1])


@dataclass(frozen=True)
class Legs:
    """All the messages of a round."""

    down: Leg | None
    up: Leg | None
    in_turn: bool
    phases: list[tuple[Leg, Leg]]  # of masking, down and up


@dataclass(frozen=True)
class Copies:
    """For each home: how often its message was sent, and what became of that."""

    sent: Ints
    lost: Ints
    duplicates: Ints


@dataclass(frozen=True)
class Passage:
    down: Copies
    up: Copies
    seconds: float


class Links:
    """Every draw depends on the seed, the home's place, the round and the message alone."""

    def __init__(self, network: Network, homes: int, seed: int) -> None:
        self._network, self._homes = network, homes
        self._keys = draws.numbered_keys(draws.named_keys(seed, ["network"]), 0, homes)[0]
        slow = draws.uniform(self._keys, "slow") < network.slow_homes
        self._thinking_s = (network.compute_ms + slow * network.slow_ms) / 1000
        patience_s = (2 * network.latency_ms + _JITTERS_WAITED * network.jitter_ms) / 1000
        self._resend_after_s = network.resend_after_s or patience_s
        self._window = -1
        self.open_window(0)

    def open_window(self, number: int) -> None:
        """Each window is a negotiation of its own, whose first round reaches every home."""
        if number != self._window:
            network, self._window = self._network, number
            self._clock_s, self._opened, self._round_s = 0.0, False, 0.0
            goes = draws.uniform(self._keys, f"offline/{number}") < network.offline
            self._leaves_s = np.where(goes, self._drawn_s("after", network.offline_after_s), np.inf)
            self._returns_s = self._leaves_s + self._drawn_s("for", network.offline_for_s)

    def close_round(self, all_known: bool = True) -> None:
        """Outages begin once the coordinator knows enough to go on without a home."""
        self._clock_s += self._round_s * self._opened
        self._opened, self._round_s = all_known, 0.0

    def offline(self) -> Flags:
        """A home is away for whole rounds: those that begin during its outage."""
        return (self._leaves_s <= self._clock_s) & (self._clock_s < self._returns_s) & self._opened

    def missing(self, number: int, down: Leg, up: Leg) -> Flags:
        """The homes whose reply would not arrive by the deadline, if nothing is resent."""
        *_, arrival_s = self._exchange(number, down, up, resending=False)
        return arrival_s > self._deadline_s(down, up)

    def carry_round(
        self, number: int, legs: Legs, longest: Leg | None, missing: Flags
    ) -> list[Passage]:
        """The round's own, and then each phase's. With a `longest` reply, nothing is resent."""
        if longest and legs.down and legs.up:
            own = self.carry_once(number, legs.down, legs.up, longest, missing)
        else:
            own = self.carry(number, legs.down, legs.up, legs.in_turn)
        return [own, *(self.carry_aside(number, *phase) for phase in legs.phases)]

    def carry(
        self, number: int, down: Leg | None, up: Leg | None, in_turn: bool = False
    ) -> Passage:
        """Resend until delivered. Homes that are offline are left out if there is a deadline."""
        if in_turn:
            assert down is not None and up is not None  # noqa: PT018
            return self._passed(*self._pass_along(number, down, up))
        opening = down or up
        down, up = (leg and leg.over_all(self._homes) for leg in (down, up))
        asked, told, arrival_s = self._exchange(number, down, up, resending=True)
        if opening and opening.homes is not None:  # nobody waits for the others
            arrival_s = arrival_s[opening.homes]
        return self._passed(asked, told, arrival_s[np.isfinite(arrival_s)].max(initial=0))

    def carry_aside(self, number: int, down: Leg, up: Leg) -> Passage:
        """As `carry`, for masking. Homes need not think, and the clock of outages stands still."""
        asked, told, arrival_s = self._exchange(number, down, up, resending=True, thinking=False)
        taking_part = np.isfinite(arrival_s) & (down.payload_bytes > 0)
        return Passage(asked, told, float(arrival_s[taking_part].max(initial=0)))

    def carry_once(self, number: int, down: Leg, up: Leg, longest: Leg, missing: Flags) -> Passage:
        """Send everything once. A home that is missing or silent keeps the coordinator waiting."""
        asked, told, arrival_s = self._exchange(number, down, up, resending=False)
        online, deadline_s = ~self.offline(), self._deadline_s(down, longest)
        waits = ((missing | (up.payload_bytes == 0)) & online).any()
        last_s = deadline_s if waits else arrival_s[online].max(initial=0)
        return self._passed(asked, told, min(last_s, deadline_s))

    def _passed(self, down: Copies, up: Copies, seconds: float) -> Passage:
        self._round_s += seconds
        return Passage(down, up, float(seconds))

    def _exchange(
        self, number: int, down: Leg | None, up: Leg | None, resending: bool, thinking: bool = True
    ) -> tuple[Copies, Copies, Floats]:
        """With the time at which each home's exchange is over, infinite if it never is."""
        offline, nothing = self.offline(), np.zeros(self._homes, np.int64)
        time_s = np.where(offline, self._away_s(), 0.0)
        asked = told = Copies(nothing, nothing, nothing)
        busy_s = np.zeros(1)
        if down:
            asked = self._copies(f"{number}/down", down, np.isinf(time_s), resending)
            time_s, busy_s = self._send(f"{number}/down", down, asked, time_s, busy_s)
        if up:
            told = self._copies(f"{number}/up", up, nothing > 0, resending, np.isfinite(time_s))
            ready_s = time_s + self._thinking_s * thinking
            time_s, _ = self._send(f"{number}/up", up, told, ready_s, busy_s)
        return asked, told, time_s

    def _away_s(self) -> Floats:
        """How long the coordinator has to wait for each home, if that is offline."""
        if self._network.on_fault == "deadline":
            return np.full(self._homes, np.inf)
        return (self._returns_s - self._clock_s - self._round_s).clip(0)

    def _pass_along(self, number: int, down: Leg, up: Leg) -> tuple[Copies, Copies, float]:
        """A baton goes up one home's link and down the next one's, as one message."""
        network, nobody = self._network, np.zeros(self._homes, bool)
        asked = self._copies(f"{number}/down", down, nobody, True)
        last = np.arange(self._homes) == self._homes - 1
        told = self._copies(f"{number}/up", up, nobody, True, last)
        hops_s = self._thinking_s
        for way, leg, copies, kbps in (
            ("down", down, asked, network.down_kbps),
            ("up", up, told, network.up_kbps),
        ):
            own_s = np.maximum(
                self._airtime_s(leg, kbps), self._airtime_s(leg, network.concentrator_kbps)
            )
            resending_s = copies.lost * (own_s + self._resend_after_s)
            hops_s = hops_s + resending_s + own_s + self._delay_s(f"{number}/{way}/{leg.message}")
        done_s, away_s = np.cumsum(hops_s), np.where(self.offline(), self._away_s(), 0)
        return asked, told, done_s[-1] + (away_s - (done_s - hops_s)).max(initial=0)

    def _copies(
        self, way: str, leg: Leg, unreachable: Flags, resending: bool, sends: Flags | bool = True
    ) -> Copies:
        network, name = self._network, f"{way}/{leg.message}"
        sends, lost = sends & (leg.payload_bytes > 0), np.zeros(self._homes, np.int64)
        if network.loss:  # the number of losses in a row is geometric
            lost += (np.log(draws.uniform(self._keys, name)) / np.log(network.loss)).astype(int)
        arrives = sends & ~unreachable & (resending | (lost == 0))
        lost = np.where(arrives, lost, 1) * sends
        twice = (
            network.duplicates and draws.uniform(self._keys, f"{name}/twice") < network.duplicates
        )
        duplicates = (arrives & np.asarray(twice, bool)).astype(np.int64)
        return Copies(lost + arrives + duplicates, lost, duplicates)

    def _send(
        self, way: str, leg: Leg, copies: Copies, ready_s: Floats, free_s: Floats
    ) -> tuple[Floats, Floats]:
        """When each message arrives, and how long they keep each concentrator busy."""
        network = self._network
        own_s = self._airtime_s(leg, network.up_kbps if way.endswith("up") else network.down_kbps)
        gone = (copies.sent > 0) & (copies.sent == copies.lost)
        start_s = ready_s + (copies.lost - gone) * (own_s + self._resend_after_s)
        done_s, busy_s = start_s + own_s, np.zeros(1)
        if network.concentrator_kbps:
            each_s = self._airtime_s(leg, network.concentrator_kbps)
            shared_s = self._by_concentrator(each_s * copies.sent)
            if network.broadcast and leg.common:
                done_s = np.maximum(done_s, start_s + (copies.lost + 1) * each_s)
                busy_s = shared_s.max(axis=1)
            else:
                queued_s = _queue(self._by_concentrator(start_s), shared_s, free_s)
                done_s = np.maximum(done_s, queued_s.ravel()[: self._homes])
                busy_s = shared_s.sum(axis=1)
        return np.where(gone, np.inf, done_s + self._delay_s(f"{way}/{leg.message}")), busy_s

    def _deadline_s(self, down: Leg, up: Leg) -> float:
        if (network := self._network).deadline_s:
            return network.deadline_s
        sharing = min(network.homes_per_concentrator, self._homes) * (1 + network.duplicates)
        times = 1 if network.broadcast and down.common else sharing
        sending_s = self._airtime_s(down, network.down_kbps) + self._airtime_s(up, network.up_kbps)
        sending_s += times * self._airtime_s(down, network.concentrator_kbps)
        sending_s += sharing * self._airtime_s(up, network.concentrator_kbps)
        waits_ms = 2 * (network.latency_ms + _JITTERS_WAITED * network.jitter_ms)
        return float(sending_s.max()) + (waits_ms + network.compute_ms) / 1000 + _HAIR_S

    def _airtime_s(self, leg: Leg, kbps: float | None) -> Floats:
        size = leg.payload_bytes + leg.framing_bytes
        packets = -(-size // self._network.packet_bytes)
        return (size + packets * self._network.packet_overhead_bytes) / (125 * (kbps or np.inf))

    def _delay_s(self, name: str) -> Floats:
        jitter_ms = self._network.jitter_ms
        extra = -np.log(draws.uniform(self._keys, f"{name}/jitter")) if jitter_ms else np.zeros(1)
        return (self._network.latency_ms + jitter_ms * extra) / 1000

    def _by_concentrator(self, values: Floats) -> Floats:
        size = min(self._network.homes_per_concentrator, self._homes)
        return np.pad(values, (0, -self._homes % size)).reshape(-1, size)

    def _drawn_s(self, name: str, given: float | draws.Distribution | None) -> Floats:
        if isinstance(given, draws.Distribution):
            return given.draw(self._keys, f"offline/{self._window}/{name}").clip(0)
        return np.array([np.inf if given is None else given])


def replay(ledger: "pl.DataFrame", homes: int, network: Network, seed: int) -> float:
    """The seconds that a run without a network would take on one that resends until delivered.

    Where homes' messages differ in size, each is taken to be of the mean size. Where only some
    homes take part, they are taken to be spread evenly.
    """
    links, seconds = Links(network, homes, seed), 0.0
    for (window, number), lines in ledger.group_by("window", "round", maintain_order=True):
        links.open_window(window)
        legs: dict[str, Leg] = {}
        for line in lines.iter_rows(named=True):
            count, size = line["messages"], line["payload_bytes"] + line["framing_bytes"]
            common = line["broadcast_messages"] * (line["broadcast_messages"] < count)
            sizes = np.array([round(size / max(count, 1))])
            leg = Leg(line["message"], sizes, 0 * sizes, common)
            in_turn = "down" in legs and legs["down"].message == leg.message
            if count < homes and not in_turn:
                leg = _among_some(leg, round(count), homes)
            legs[line["direction"]] = leg
            if line["direction"] == "up":
                seconds += links.carry(number, legs.get("down"), legs["up"], in_turn).seconds
                legs = {}
        if legs:
            seconds += links.carry(number, legs["down"], None).seconds
        links.close_round()
    return seconds


def _among_some(leg: Leg, count: int, homes: int) -> Leg:
    sizes = leg.payload_bytes.repeat(count)
    return Leg(leg.message, sizes, 0 * sizes, homes=np.arange(count) * homes // max(count, 1))


def _queue(ready_s: Floats, lasts_s: Floats, free_s: Floats) -> Floats:
    """When each is through, if each row's are served one at a time, the first to be ready first."""
    # A message that will never arrive still takes its time on the channel.
    ready_s = np.where(np.isfinite(ready_s) & (lasts_s > 0), ready_s, 0)
    order = np.argsort(ready_s, axis=1, kind="stable")
    ready_s, lasts_s = (np.take_along_axis(each, order, axis=1) for each in (ready_s, lasts_s))
    served_s = lasts_s.cumsum(axis=1)
    idle_s = np.maximum(ready_s - (served_s - lasts_s), free_s[:, None])
    done_s = np.empty_like(ready_s)
    np.put_along_axis(done_s, order, served_s + np.maximum.accumulate(idle_s, axis=1), axis=1)
    return done_s
