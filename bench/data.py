"""Outside data, which the repository does not hold."""

import os
import sys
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


def chosen(builders, parts):
    """The name and the data of each workload that has one of these in its name, or of all."""
    for name, build in builders.items():
        if not parts or any(part in name for part in parts):
            print(name, file=sys.stderr)
            try:
                yield name, build()
            except MissingDataError as reason:
                print(f"  skipped: {reason}", file=sys.stderr)
