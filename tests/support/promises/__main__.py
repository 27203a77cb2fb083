"""`make promises`: pins what has been added, and stores a sample of a new release."""

from importlib.metadata import version

from support.promises import surfaces
from support.promises.storing import STORED, store

if faults := [fault for name in surfaces.OFFERS for fault in surfaces.broken(name)]:
    raise SystemExit("\n".join(["Nothing was pinned, since this would break programs:", *faults]))
for name in surfaces.OFFERS:
    surfaces.pin(name)
if not (folder := STORED / version("trellis-hmm")).exists():
    store(folder)
