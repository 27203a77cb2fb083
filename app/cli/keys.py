"""`trellis-hmm keys`: works on the registry itself, so it needs no server and no key."""

import sys
import time
from typing import Annotated, Literal

import typer

from trellis_hmm.app.cli.local import DataDir, open_registry

keys = typer.Typer(no_args_is_help=True, help="Create, list and revoke API keys.")

KeyName = Annotated[str, typer.Argument(metavar="NAME", help="Who or what holds the key.")]


@keys.command()
def create(
    name: KeyName,
    scope: Annotated[
        Literal["read", "write", "admin"],
        typer.Option(help="read includes inference; write, training; admin, deleting."),
    ] = "read",
    data_dir: DataDir = None,
) -> None:
    """Print a new key. From the first one on, every request needs a key."""
    with open_registry(data_dir) as registry:
        is_first = not registry.keys.any_exist()
        print(registry.keys.create(name, scope), flush=True)
        place = registry.database.address
    print(f"The {scope} key '{name}' is in {place}. It cannot be shown again.", file=sys.stderr)
    if is_first:
        _wait_for_servers()


@keys.command("list")
def list_keys(data_dir: DataDir = None) -> None:
    """Show each key's name, scope and state."""
    with open_registry(data_dir, must_exist=True) as registry:
        found = registry.keys.all()
    width = max((len(key.name) for key in found), default=0)
    for key in found:
        state = f"revoked {key.revoked_at:%Y-%m-%d}" if key.revoked_at else "active"
        print(f"{key.name:{width}}  {key.scope:5}  created {key.created_at:%Y-%m-%d}  {state}")
    if not found:
        print("There are no keys, so the service answers only on loopback.", file=sys.stderr)


@keys.command()
def revoke(name: KeyName, data_dir: DataDir = None) -> None:
    """Refuse a key from now on. Revoking the last one leaves the service closed."""
    with open_registry(data_dir, must_exist=True) as registry:
        registry.keys.revoke(name)
    _wait_for_servers()
    print(f"The key '{name}' is revoked.", file=sys.stderr)


def _wait_for_servers() -> None:
    """So that the change holds everywhere by the time the command returns."""
    from trellis_hmm.core.registry.keys import TRUSTED_SECONDS

    time.sleep(TRUSTED_SECONDS)
