"""Whose turn it is at the intake processes."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass

from melo_service.api.caller import Caller, client_left


@dataclass(eq=False)
class _Ticket:
    owner: str
    is_large: bool
    called: asyncio.Future[None]


class Turns:
    """A free process goes to the key that holds the fewest, and among equals to each in turn.

    The last free process is kept for a key that holds none. Where there are no other keys, it is
    kept for a small body.
    """

    def __init__(self, processes: int, *, has_several_keys: bool) -> None:
        self._processes = processes
        self._has_several_keys = has_several_keys
        self._held: Counter[str] = Counter()
        self._large = 0
        self._lines: dict[str, list[_Ticket]] = {}

    @contextlib.asynccontextmanager
    async def take(self, caller: Caller, *, is_large: bool) -> AsyncIterator[None]:
        ticket = _Ticket(caller.owner, is_large, asyncio.get_running_loop().create_future())
        self._lines.setdefault(caller.owner, []).append(ticket)
        self._call_next()
        try:
            if not ticket.called.done():
                events = filter(None, (ticket.called, caller.departure))
                await asyncio.wait(list(events), return_when=asyncio.FIRST_COMPLETED)
            if caller.has_left:
                raise client_left()
            yield
        finally:
            if ticket.called.done():
                self._count(ticket, -1)
                self._call_next()
            else:
                self._lines[caller.owner].remove(ticket)

    def _call_next(self) -> None:
        while ticket := self._next():
            line = self._lines[ticket.owner] = self._lines.pop(ticket.owner)
            line.remove(ticket)
            self._count(ticket, 1)
            ticket.called.set_result(None)

    def _next(self) -> _Ticket | None:
        if not (free := self._processes - self._held.total()):
            return None
        owners = sorted(self._lines, key=self._held.__getitem__)
        tickets = (ticket for owner in owners for ticket in self._lines[owner])
        return next((ticket for ticket in tickets if free > 1 or self._may_have_last(ticket)), None)

    def _may_have_last(self, ticket: _Ticket) -> bool:
        if self._has_several_keys:
            return not self._held[ticket.owner]
        return not ticket.is_large or self._large < self._processes - 1

    def _count(self, ticket: _Ticket, change: int) -> None:
        self._held[ticket.owner] += change
        self._large += change * ticket.is_large
