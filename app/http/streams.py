"""Ends a stream, or a wait for a job, once its caller would no longer be let in."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

import anyio
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from trellis_hmm.app.http.problems import answer_error
from trellis_hmm.core.errors import TrellisError, Unavailable
from trellis_hmm.core.registry.keys import TRUSTED_SECONDS

SECONDS_BETWEEN_CHECKS = TRUSTED_SECONDS / 2  # and as long again for the age of a cached answer
_POLICY_VIOLATION = 1008


async def serve_while_admitted(
    app: ASGIApp, admit: Callable[[], Awaitable[object]], scope: Scope, receive: Receive, send: Send
) -> None:
    last_sent: Message | None = None

    async def send_and_note(message: Message) -> None:
        nonlocal last_sent
        await send(message)
        last_sent = message

    with anyio.CancelScope() as serving:
        refusal = asyncio.create_task(_await_refusal(admit, serving))
        try:
            await app(scope, receive, send_and_note)
        finally:
            refusal.cancel()
    if not serving.cancelled_caught:
        return
    if last_sent is None:
        await answer_error(HTTPConnection(scope), refusal.result())(scope, receive, send)
    elif last_sent["type"] in ("websocket.accept", "websocket.send"):
        reason = str(refusal.result())[:120]
        await send({"type": "websocket.close", "code": _POLICY_VIOLATION, "reason": reason})
    elif last_sent["type"] == "http.response.start" or last_sent.get("more_body"):
        await send({"type": "http.response.body"})


async def _await_refusal(
    admit: Callable[[], Awaitable[object]], serving: anyio.CancelScope
) -> TrellisError:
    while True:
        await anyio.sleep(SECONDS_BETWEEN_CHECKS)
        try:
            with suppress(Unavailable):  # An outage revokes nothing.
                await admit()
        except TrellisError as error:
            serving.cancel()
            return error
