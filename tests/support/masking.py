"""Homes that mask given rows, behind a channel that can lose any of their messages."""

from flexhive.runtime.host.masking import respond
from flexhive.runtime.masking.member import Member
from flexhive.runtime.masking.messages import (
    AskKey,
    Request,
    Response,
)
from flexhive.runtime.wire.codec import decode, encode


class Street:
    def __init__(self, groups):
        self.groups, self.members, self.rows = groups, {}, None
        self.unheard = {}  # by type of request, the homes whose response does not arrive
        self.seen = []  # home, request and response, also of those that came too late

    def send(self, requests):
        responses = {}
        for home, request in requests.items():
            response = decode(encode(self.ask(home, decode(encode(request), Request))), Response)
            self.seen.append((home, request, response))
            if home not in self.unheard.get(type(request), ()):
                responses[home] = response
        return responses

    def ask(self, home, request):
        if isinstance(request, AskKey):
            self.members[home] = Member(self.groups[home])
        return respond(self.members[home], request, self.rows[home])

    def latest(self, kind):
        """By home, the last request of a type with its response."""
        return {home: (asked, said) for home, asked, said in self.seen if isinstance(asked, kind)}
