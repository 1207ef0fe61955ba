"""Outside data, which the repository does not hold."""

import os
from pathlib import Path

import numpy as np


class MissingDataError(LookupError):
    pass


def folder(name):
    root = os.environ.get("LPX_DATA")
    if not root or not (Path(root) / name).is_dir():
        raise MissingDataError(f"set LPX_DATA to a folder that holds {name}/")
    return Path(root) / name


def arrays(name):
    with np.load(folder("workloads") / f"{name}.npz") as archive:
        return dict(archive)
