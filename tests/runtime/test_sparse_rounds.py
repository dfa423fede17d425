"""Rounds in which only some homes speak or are spoken to."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from flexhive.protocols import configure
from flexhive.protocols.two_stage_charging.messages import AnyNews, Notice
from flexhive.runtime.sites.replies import ReplyRules
from flexhive.runtime.wire.codec import MalformedError, decode, encode
from flexhive.runtime.wire.messages import START, Addresses, Answer, Exchange, Rounds, Verb
from flexhive.runtime.wire.tree import merge
from support.scenarios import build, document, flexible, home, run

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.parametrize("seed", range(20))
def test_places_survive_any_cut(seed):
    rng = np.random.default_rng(seed)
    homes = np.flatnonzero(rng.random(30) < rng.random())
    which, edges = rng.integers(3, size=len(homes)), [0, *sorted(rng.integers(31, size=3)), 30]
    whole = Exchange(b"m", 0, Verb.ASSIGN, [b"a", b"b", b"c"], to=Addresses.of(homes, which))
    answers = []
    for first, stop in pairwise(edges):
        part = decode(encode(whole.for_homes(first, stop)), Exchange)
        got = {int(h): part.questions[w] for h, w in zip(*part.to.read(), strict=True)}
        assert set(part.questions) == set(got.values())  # no host sees another's orders
        answers.append(decode(encode(Answer.of_some(got, stop - first)), Answer))
    echo = merge([merge(answers[:2]), Answer(), *answers[2:]])
    assert echo.senders().tolist() == homes.tolist()
    assert echo.replies == [whole.questions[place] for place in which]


def test_a_site_cannot_speak_for_homes_that_it_lacks():
    public = build(document([home()])).public
    rules = ReplyRules(configure({"name": "average-rate"}, "test"), public, False, False)
    request = encode(Rounds(START, [Exchange(b"m", 0, Verb.COLLECT, [encode(AnyNews())])]))
    honest = Answer.of_some({2: encode(Notice([], True))}, 4)
    rules.check(request, encode(honest), 4)
    for silences in (Answer.of_some({4: b""}, 5).silences, bytes(4), bytes(7), None):
        with pytest.raises(MalformedError):
            rules.check(request, encode(replace(honest, silences=silences)), 4)


@pytest.mark.parametrize("network", [{}, {"network": {"latency_ms": 1000, "compute_ms": 0}}])
def test_only_what_is_sent_is_counted_and_waited_for(tmp_path, network):
    homes = [
        home(id="idle"),
        home(flexible(6, 2, "14:00", "17:00"), id="car"),
        home(id="house", load_kw=[0] * 22 + [1, 1]),
    ]
    scenario = document(homes, **network)
    scenario["time"]["start"] = scenario["time"]["start"].replace(hour=0)
    result = run(tmp_path, scenario, protocol="two-stage-charging", hosts=2)
    sent = dict(result.ledger["message", "messages"].group_by("message").sum().iter_rows())
    assert sent == {"Notice": 2, "Compress": 3, "ReadMeter": 2, "Metered": 2}
    assert result.summary["messages"] == 9
    if network:
        assert result.rounds["network_seconds"].sum() == pytest.approx(9, rel=1e-3)
