"""API keys. Only a digest of each is stored, and a revoked key keeps its row."""

import hashlib
import re
import secrets
from datetime import datetime
from typing import get_args

from pydantic import BaseModel, ConfigDict
from sqlalchemy import select

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import Conflict, InvalidInput, NotFound
from trellis_hmm.core.registry.names import is_name
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import KeyRow, KeyScope, now

SCOPES: tuple[KeyScope, ...] = get_args(KeyScope)  # each includes those before it
TRUSTED_SECONDS = 1.0  # how long a server may go by its last look at a key

_SECRET = re.compile(r"[A-Za-z0-9_-]{32,256}")


class Key(BaseModel):
    model_config = ConfigDict(from_attributes=True, frozen=True)

    name: str
    scope: KeyScope
    created_at: datetime
    revoked_at: datetime | None

    def allows(self, scope: KeyScope) -> bool:
        return SCOPES.index(self.scope) >= SCOPES.index(scope)


class Keys:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._seen_any = False

    def create(self, name: str, scope: KeyScope) -> str:
        """The new key's secret, which nothing can tell later."""
        if not is_name(name):
            raise InvalidInput(
                f"{quote(name)} cannot name a key: use ASCII letters, digits, '.', '_' and '-'"
            )
        secret = f"trellis_{secrets.token_hex(24)}"
        if not self._insert(name, scope, secret):
            raise Conflict(f"there is already a key '{name}', in use or revoked; pick another name")
        return secret

    def adopt_first(self, secret: str) -> None:
        """Make `secret` the admin key `first`, unless there has ever been a key."""
        if not _SECRET.fullmatch(secret):
            raise InvalidInput(
                "TRELLIS_FIRST_KEY must be 32 to 256 ASCII letters, digits, '_' and '-'; "
                "`openssl rand -hex 24` makes one"
            )
        if not self.any_exist():
            self._insert("first", "admin", secret)

    def verify(self, secret: str) -> Key | None:
        """None if the key is unknown or revoked."""
        if not _SECRET.fullmatch(secret):
            return None
        query = select(KeyRow).filter_by(digest=_digest(secret), revoked_at=None)
        with self._database.reading() as session:
            row = session.scalar(query)
        return Key.model_validate(row) if row else None

    def any_exist(self) -> bool:
        """Revoked keys count, so that revoking the last one does not open the service."""
        if not self._seen_any:
            with self._database.reading() as session:
                self._seen_any |= session.scalar(select(KeyRow.name).limit(1)) is not None
        return self._seen_any

    def all(self) -> list[Key]:
        with self._database.reading() as session:
            rows = session.scalars(select(KeyRow).order_by(KeyRow.created_at))
            return [Key.model_validate(row) for row in rows]

    def revoke(self, name: str) -> None:
        with self._database.writing() as session:
            row = session.get(KeyRow, name) if is_name(name) else None
            if row is None:
                raise NotFound(f"there is no key {quote(name)}")
            row.revoked_at = row.revoked_at or now()

    def _insert(self, name: str, scope: KeyScope, secret: str) -> bool:
        insert = self._database.upsert(KeyRow).values(
            name=name, scope=scope, digest=_digest(secret)
        )
        with self._database.writing() as session:
            return bool(session.scalar(insert.on_conflict_do_nothing().returning(KeyRow.name)))


def _digest(secret: str) -> str:
    # A secret is random and long, so a slow hash would add nothing but delay to each request.
    return f"sha256:{hashlib.sha256(secret.encode()).hexdigest()}"
