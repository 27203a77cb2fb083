"""The `Idempotency-Key` header, for the routes that would otherwise store something twice."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import pydantic_core
from fastapi import Depends, Header, Request, Response
from pydantic import BaseModel

from trellis_hmm.app.http.bodies import Files
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.formats.reading.files import Upload
from trellis_hmm.core.registry.idempotency import Answer, Ticket

_HEADER = Header(
    alias="Idempotency-Key",
    pattern=r"^[ -~]{1,255}$",
    description="Makes a retry safe: the same request again gets the first answer.",
)


@dataclass(frozen=True)
class Once:
    request: Request
    response: Response
    registry: RegistryDep
    key: Annotated[str | None, _HEADER] = None

    def run(
        self, body: BaseModel | Files, schema: type[Answer], change: Callable[[], Answer]
    ) -> Answer:
        """Whatever must follow the commit, such as waking a worker, belongs after this call."""
        if self.key is None:
            return change()
        api_key = self.request.state.key
        ticket = Ticket(api_key.name if api_key else "", self.key, self._fingerprint(body))
        answer, is_replay = self.registry.idempotency_keys.once(ticket, schema, change)
        if is_replay:
            self.response.headers["Idempotent-Replayed"] = "true"
        return answer

    def _fingerprint(self, body: BaseModel | Files) -> str:
        """Of what was meant, since a client picks a new multipart boundary for each try."""
        content: object = body
        if isinstance(body, Files):
            content = [sorted(body.fields.items()), [_identify(file) for file in body.uploads]]
        query = sorted(self.request.query_params.multi_items())
        meaning = pydantic_core.to_json([self.request.scope["path"], query, content])
        return f"sha256:{hashlib.sha256(meaning).hexdigest()}"


def _identify(upload: Upload) -> tuple[str, str]:
    digest = hashlib.sha256()
    while chunk := upload.file.read(2**20):
        digest.update(chunk)
    upload.file.seek(0)
    return ascii(upload.name), digest.hexdigest()


OnceDep = Annotated[Once, Depends()]
