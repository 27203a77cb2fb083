"""Folders on disk, for the tests of the client and the command line."""

import numpy as np
from support.service_data import ramps


def write_ramps(folder, count=12, *, table=False):
    """One .npy file for each ramp, in a folder for each label, and perhaps a labels.csv."""
    rows = ["file,label,speaker"]
    for ramp in ramps(count):
        name = f"{ramp['label']}/{ramp['id']}.npy"
        (folder / ramp["label"]).mkdir(parents=True, exist_ok=True)
        np.save(folder / name, ramp["frames"])
        rows.append(f"{name},{ramp['label']},{ramp['speaker']}")
    if table:
        (folder / "labels.csv").write_text("\n".join(rows))
    return folder
