"""Set up a private environment in .venv, and run the demo or the tests in it.

    python run.py demo [ARGUMENTS]
    python run.py test [--all] [ARGUMENTS]

It needs only Python. LPX_VENV names another folder for the environment.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
TASKS = {
    "demo": ("", ["lpx", "demo"]),
    "test": ("[test]", ["pytest", "--numprocesses=2", "--dist=loadgroup"]),
}


def prepared_python(extras):
    folder = Path(os.environ.get("LPX_VENV", ROOT / ".venv")).resolve()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()
    done = folder / f"installed-{hashlib.sha256(wanted).hexdigest()[:12]}"
    if not done.exists():
        print(f"Installing lpx{extras} in {folder}", flush=True)
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        if subprocess.call([*install, "--editable", f".{extras}"], cwd=ROOT):
            sys.exit("The installation failed. See pip's message above.")
        done.touch()
    return python


def main():
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("lpx needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    extras, command = TASKS[sys.argv[1]]
    # Many tests start an interpreter, and each would otherwise compile the same sources anew.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.call([prepared_python(extras), "-m", *command, *sys.argv[2:]], cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main())
