"""A run split between `serve`, which has the public part, and sites that `join` with the homes."""

import hashlib
import hmac
import re
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from flexhive.errors import FlexhiveError, InputError
from flexhive.results.folder import draft_folder, ledger_by_home, write_scenario
from flexhive.results.headline import counted
from flexhive.results.result import Result
from flexhive.runtime.backends.local import LocalLink
from flexhive.runtime.checkpoints import Checkpoints
from flexhive.runtime.coordinator import Brief
from flexhive.runtime.deployment import COORDINATOR, Deployment, host_specs, start
from flexhive.runtime.host import digest
from flexhive.runtime.node import Node
from flexhive.runtime.observer import Usage
from flexhive.runtime.placement import Placement
from flexhive.runtime.sites.exposure import exposure_notes, sole_feeders
from flexhive.runtime.sites.hub import HubSetup, open_hub
from flexhive.runtime.sites.masking import MaskingSite
from flexhive.runtime.sites.messages import Close, Hello, Terms
from flexhive.runtime.sites.replies import ReplyRules
from flexhive.runtime.sites.security import KeyPair
from flexhive.runtime.sites.site import Route, Site, attend
from flexhive.runtime.wire.codec import decode, encode
from flexhive.runtime.wire.messages import Contact
from flexhive.runtime.wire.tree import Subtree, split_evenly
from flexhive.simulation.negotiation import Negotiation, negotiate
from flexhive.simulation.prepare import Prepared
from flexhive.simulation.progress import ProgressLog
from flexhive.simulation.summary import conclude, summarise
from flexhive.simulation.tables import read_outcome, write_tables
from flexhive.version import build_id

_CLOSE_S = 10.0
_ONE_SIDE = "# One side of a run between sites. By itself, it does not run to the same result.\n"


def _terms(prepared: Prepared) -> Terms:
    protocol = prepared.protocol.options.model_dump(exclude={"tolerance", "max_rounds"})
    if code := prepared.recipe.code_digest:  # each side loads its own copy; no code crosses
        protocol["file's digest"] = code
    public = prepared.scenario.public
    # Homes work out their own charges, so both sides must state them alike.
    if public.billing and public.billing.planned:
        billing_digest = hashlib.sha256(encode(public.billing)).hexdigest()
        protocol["planned billing's digest"] = billing_digest[:8]
    if billing_day := prepared.scenario.document.get("cost", {}).get("billing_day"):
        protocol["billing_day"] = billing_day
    aggregation = prepared.scenario.communication.privacy.aggregation
    return Terms(build_id(), public.horizon, public.feeders, protocol, aggregation)


def _hello(prepared: Prepared, name: str, height: int, route: Route) -> Hello:
    own, homes = prepared.scenario, prepared.scenario.homes
    # Keyed, so that the coordinator cannot test guesses at the homes against it. Without keys both
    # are on one machine, and there is no secret that would outlast the site's process.
    key = route.keys.secret if route.keys else route.endpoint.encode()
    keyed = hmac.digest(key, digest(homes), "sha256")
    origin = hashlib.sha256(encode([own.name, prepared.part])).digest()[:8]
    hello = Hello(
        name, len(homes), height, keyed, _terms(prepared), own.public.price, origin=origin
    )
    if not own.communication.is_masked:
        return hello
    counts = homes.homes_by_feeder()
    by_feeder = [min(counts[feeder], 2) for feeder in range(len(own.public.feeders) + 1)]
    return replace(hello, by_feeder=by_feeder, neighbours=own.communication.privacy.neighbours or 0)


def _describe_masking(summary: dict[str, Any], sites: int) -> None:
    if summary["privacy"]["aggregation"] == "masked":
        summary["privacy"] |= {"neighbours": sites - 1, "threshold": sites, "sites": sites}


def hub_setup(
    prepared: Prepared, endpoint: str, keys: KeyPair | None, admitted: dict[str, str], sites: int
) -> HubSetup:
    public, communication = prepared.scenario.public, prepared.scenario.communication
    if communication.is_masked and sites <= (others := communication.privacy.neighbours or 1):
        key = "neighbours" if communication.privacy.neighbours else "aggregation"
        raise InputError(
            f"--sites: under `serve` sites mask with each other, so privacy.{key} needs "
            f"{others + 1} of them or more, not {sites}"
        )
    packed = communication.compression is not None
    rules = ReplyRules(prepared.protocol, public, packed, communication.is_masked)
    terms, most_bytes = _terms(prepared), rules.most_bytes()
    return HubSetup(endpoint, keys, admitted, sites, terms, public.price, most_bytes, rules.check)


def serve(
    prepared: Prepared,
    setup: HubSetup,
    wait_s: float,
    timeout_s: float,
    out: Path,
    overwrite: bool,
    resume: bool,
    log: ProgressLog,
) -> Result:
    started_s, scenario = time.perf_counter(), prepared.scenario
    with (
        draft_folder(out, overwrite, resume, scenario.input_files()) as folder,
        open_hub(setup, log.note) as hub,
    ):
        checkpoints = Checkpoints(out, scenario, resume)
        log.say(f"listening on {hub.address} for {counted(setup.sites, 'site')}")
        sites = hub.await_sites(wait_s)
        sole: dict[str, list[str]] = {}
        if scenario.communication.is_masked:
            sole = sole_feeders({s.name: s.hello for s in sites}, scenario.public.feeders)
            for note in exposure_notes(len(sites), sole):
                log.note(note)
        below = [Subtree(f"site {s.name}", s.hello.homes, s.hello.height + 1) for s in sites]
        public, communication = scenario.public, scenario.communication
        for note in twin_notes({site.name: site.hello for site in sites}):
            log.note(note)
        brief = Brief(public, communication, prepared.recipe, below, timeout_s, of_sites=True)
        coordinator = Contact(COORDINATOR, LocalLink(Node(encode(brief), sites)))
        contacts = [Contact(tree.name, site) for tree, site in zip(below, sites, strict=True)]
        deployment = Deployment(coordinator, contacts, timeout_s, log.note)
        startup_s = time.perf_counter() - started_s
        before = hub.carried_bytes.copy()
        negotiation = negotiate(deployment, prepared, log, checkpoints)
        carried = {way: hub.carried_bytes[way] - before[way] for way in before}
        homes = sum(tree.homes for tree in below)
        if scenario.communication.is_masked:
            total = deployment.masked_outcome()
        else:
            total = deployment.observer.inspect(negotiation.round_id).totals
        close = Close(public, communication, homes, total, encode(negotiation), len(sites), [])
        for site, contact in zip(sites, contacts, strict=True):
            contact.send(replace(close, sole_feeders=sole.get(site.name, [])))
        for contact in contacts:
            try:
                contact.receive(Usage, _CLOSE_S)
            except FlexhiveError:
                log.note(f"{contact.name} did not confirm that it has the final prices")
        outcome = read_outcome(total, scenario.public)
        placement = Placement("zmq", None, len(sites), timeout_s)
        write_tables(folder, scenario, negotiation, outcome, homes, observer=None, schedules=False)
        with ledger_by_home(folder, deployment.ledger_by_home()) as add_homes:
            for site in sites:  # their ids stay with them
                add_homes([f"{site.name}/{place}" for place in range(site.hello.homes)])
        summary = summarise(prepared, placement, negotiation, outcome, homes)
        summary["seconds"]["startup"] = startup_s
        summary |= {"sites": {s.name: s.hello.homes for s in sites}, "refused": dict(hub.refused)}
        summary["site_bytes"] = carried
        _describe_masking(summary, len(sites))
        write_scenario(folder, prepared.scenario.document, _ONE_SIDE)
        conclude(folder, summary, started_s, log, report=True)
    return Result(out)


def twin_notes(hellos: dict[str, Hello]) -> list[str]:
    """Hashes under different keys cannot show that two sites have brought the same homes."""
    firsts: dict[tuple[bytes, int], str] = {}
    return [
        f"{first} and {name} have as many homes, from scenarios of one name; if they are the same "
        "homes, those count twice, so see --part"
        for name, hello in hellos.items()
        if (first := firsts.setdefault((hello.origin, hello.homes), name)) != name
    ]


def own_part(prepared: Prepared, part: str) -> Prepared:
    """Only the homes of a part such as `2/3`."""
    homes, match = prepared.scenario.homes, re.fullmatch(r"(\d{1,9})/(\d{1,9})", part)
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= len(homes):
        raise InputError(f"--part: expected I/N with 1 ≤ I ≤ N ≤ {len(homes)}, not {part!r}")
    span = split_evenly(0, len(homes), int(match[2]))[int(match[1]) - 1]
    scenario = replace(prepared.scenario, homes=homes.part(span.start, span.stop))
    return replace(prepared, scenario=scenario, part=part)


def join(
    prepared: Prepared,
    name: str,
    route: Route,
    placement: Placement,
    out: Path,
    overwrite: bool,
    schedules: bool,
    log: ProgressLog,
) -> Result:
    started_s, own, homes = time.perf_counter(), prepared.scenario, prepared.scenario.homes
    masked = own.communication.is_masked  # by its own scenario, whatever it is told
    masking = MaskingSite(own.communication.privacy, len(own.public.feeders)) if masked else None
    specs, root = host_specs(homes, prepared.recipe, placement, 0)
    log.begin(own, placement)
    with draft_folder(out, overwrite, False, own.input_files()) as folder:
        with start(specs, placement) as hosts:
            site = Site(f"site {name}", root, hosts, placement.timeout_s, masking)
            startup_s = time.perf_counter() - started_s
            log.stage(f"joining {route.endpoint} as {name}")
            close = attend(site, _hello(prepared, name, root.height, route), route, log.note)
            for note in exposure_notes(close.sites, {name: close.sole_feeders}) if masked else []:
                log.note(note)
            negotiation, all_homes = decode(close.negotiation, Negotiation), close.homes
            outcome = read_outcome(close.outcome, close.public)
            whole = replace(own, public=close.public, communication=close.communication)
            write_tables(folder, whole, negotiation, outcome, all_homes, site.observer, schedules)
        prepared, placement = replace(prepared, scenario=whole), replace(placement, backend="zmq")
        summary = summarise(prepared, placement, negotiation, outcome, all_homes)
        summary["seconds"]["startup"] = startup_s
        summary["sites"] = {name: len(homes)}
        _describe_masking(summary, close.sites)
        write_scenario(folder, prepared.scenario.document, _ONE_SIDE)
        conclude(folder, summary, started_s, log, report=True)
    return Result(out)
