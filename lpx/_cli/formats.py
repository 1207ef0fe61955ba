"""The files that `lpx solve` reads and writes."""

import inspect
import json
import math
import re
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from lpx._api.scipy_like.linprog import to_problem
from lpx._core.libraries import to_numpy
from lpx._data.problem import Problem
from lpx._data.solution import Solution
from lpx._io.lp.reader import read_lp
from lpx._io.mps.reader import read_mps
from lpx._io.text import replacing, write_text
from lpx._lp.status import Status

OUTPUT_SUFFIXES = (".json", ".npz")


def read_problem(path: Path) -> Problem:
    if path.suffix.lower() != ".npz":
        name = re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())
        return read_lp(path) if name.endswith(".lp") else read_mps(path)
    try:
        return _from_arrays(_read_arrays(path))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


def _read_arrays(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise ValueError("this is not a complete .npz archive")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                return {name: np.asarray(archive[name]) for name in archive}
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise ValueError(f"the archive is damaged ({error})") from None
        except ValueError as error:
            raise ValueError(
                f"it must hold plain arrays, since lpx loads no pickles ({error})"
            ) from None


def _from_arrays(arrays: dict[str, Any]) -> Problem:
    own, scipys = (list(inspect.signature(build).parameters) for build in (Problem, to_problem))
    allowed = own if "A" in arrays else scipys
    if (unknown := sorted(arrays.keys() - allowed)) or "c" not in arrays:
        fault = f"it has unexpected arrays ({', '.join(unknown)})" if unknown else "it has no c"
        raise ValueError(f"{fault}. Name them as {', '.join(own)}; or as {', '.join(scipys)}.")
    if "A" not in arrays:
        return to_problem(**arrays)[0]
    settings = {k: v.tolist() for k, v in arrays.items() if k == "maximize" or "name" in k}
    # A bound that was saved as a plain number must not decide the float type.
    numbers = {k: v.item() for k, v in arrays.items() if not v.ndim and v.dtype.kind in "if"}
    return Problem(**(arrays | numbers | settings))


def arrays_of(solution: Solution) -> dict[str, Any]:
    values = {field.name: getattr(solution, field.name) for field in fields(solution)}
    return {name: to_numpy(array) for name, array in values.items() if array is not None}


def _without_infinities(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_without_infinities, value))
    return value if math.isfinite(value) else None


def record(path: Path, problem: Problem, solution: Solution) -> dict[str, Any]:
    """JSON has no NaN or infinity, so they are null."""
    arrays = arrays_of(solution)
    values = {name: _without_infinities(array.tolist()) for name, array in arrays.items()}
    names = np.array([status.name for status in Status])[arrays["status"]].tolist()
    labels = {"row_names": problem.row_names, "column_names": problem.column_names}
    return {"file": str(path), "name": problem.name, "status_name": names, **values, **labels}


def as_json(solved: list[tuple[Path, Problem, Solution]]) -> str:
    return json.dumps([record(*entry) for entry in solved], allow_nan=False) + "\n"


def write_results(path: Path, solved: list[tuple[Path, Problem, Solution]]) -> None:
    if path.suffix.lower() == ".json":
        write_text(path, as_json(solved))
        return
    ((_, problem, solution),) = solved
    names: dict[str, Any] = {
        k: np.array(v, str) for k in ("row_names", "column_names") if (v := getattr(problem, k))
    }
    with replacing(path) as file:
        np.savez(file, **arrays_of(solution), **names)
