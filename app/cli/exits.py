"""An error becomes one line and an exit code, the same for every command."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer

from trellis_hmm.app.cli.terminal import tell
from trellis_hmm.core.errors import Conflict, InvalidInput, NotFound, TrellisError, Unavailable

INTERRUPTED = 130


@contextmanager
def exit_on_error() -> Iterator[None]:
    try:
        yield
    except TrellisError as error:
        from trellis_hmm.app.client import AccessDenied

        codes = {InvalidInput: 3, NotFound: 4, Conflict: 5, Unavailable: 6, AccessDenied: 7}
        hint = " (here: --key, or TRELLIS_API_KEY)" if isinstance(error, AccessDenied) else ""
        tell(f"trellis-hmm: {error}{hint}")
        code = next((code for kind, code in codes.items() if isinstance(error, kind)), 1)
        raise typer.Exit(code) from None
