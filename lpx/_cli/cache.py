"""Show, warm or clear the compiled kernels on disk."""

import argparse
import sys

from lpx._api.progress import progress_bar
from lpx._api.warming import general_signatures
from lpx._backends.numpy.engine_choice import require_compiler
from lpx._fused.run import disk


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "LPX_CACHE_DIR names the folder. If it is empty, nothing is kept."
    parser.add_argument("action", nargs="?", choices=("show", "warm", "clear"), default="show")


def _warm() -> None:
    require_compiler()
    from lpx._fused.run.cache import is_on_disk, store
    from lpx._fused.run.sparse import routines

    for library in routines.LIBRARIES:
        routines.store(library)
    signatures = general_signatures()
    with progress_bar(sys.stderr.isatty(), len(signatures), "kernel") as advance:
        for signature in signatures:
            store(signature)
            if not is_on_disk(signature):
                raise OSError(
                    f"no kernel can be kept in {disk.folder()}: is it private, with room?"
                )
            if advance:
                advance(1)


def run(arguments: argparse.Namespace) -> int:
    if (folder := disk.folder()) is None:
        if arguments.action == "warm":
            raise ValueError("there is no cache to warm: set LPX_CACHE_DIR to a folder")
        print("There is no cache on disk. LPX_CACHE_DIR can name a folder for one.")
        return 0
    if arguments.action == "warm":
        _warm()
    elif arguments.action == "clear":
        disk.trim(0)
        if disk.files():
            raise OSError(f"some kernels in {folder} could not be removed")
    sizes = [status.st_size for _, status in disk.files()]
    print(f"{folder}: {len(sizes)} kernels, {sum(sizes) / 2**20:.1f} MB of {disk.MOST_BYTES >> 20}")
    return 0
