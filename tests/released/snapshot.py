"""Record what a release stores and offers: `python tests/released/snapshot.py CHECKOUT FOLDER`.

Run it with that release's lpx on the path. It uses public names only, so the tests also call it on
today's lpx, to compare.
"""

import argparse
import dataclasses
import inspect
import json
import os
import pickle
import re
import sys
from contextlib import suppress
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import sparse

import lpx

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.M | re.S)
COMMANDS = [
    "solve free.mps --vertex --output single.json",
    "solve free.mps --vertex --output single.npz",
    "solve problems.npz --output batch.npz",
]


def bakery():
    names = {"row_names": ["oven", "crème", "orders"], "column_names": ["bread", "cake"]}
    limits = [-np.inf, 0.1, 4], [40, 0.7, 12], [0, -np.inf], [30, np.inf]
    return lpx.Problem([2, 5], [[1.5, 4], [0, 1], [1, 0]], *limits, 10, True, name="b", **names)


def batch():
    return lpx.Problem(
        [[1.0, 2], [-1, 1], [1, 1]], [[1, 1]], [[3], [3], [9]], upper=[[9], [np.inf], [1]]
    )


def objects():
    """One of everything that a user can pickle."""
    vertex = lpx.solve(bakery(), vertex=True)
    functions = [getattr(lpx, name) for name in lpx.__all__ if name != "plot"]
    return {
        "problem": bakery(),
        "batch": batch(),
        "sparse": lpx.Problem([1, 2], sparse.csr_array([[1.0, 0], [1, 1]]), 1),
        "float32": lpx.Problem(np.ones(2, "float32"), np.ones((1, 2), "float32"), 1),
        "vertex": vertex,
        "solutions": lpx.solve(batch()),
        "history": lpx.solve(bakery(), method="penalty", history=True, engine="array"),
        "ranging": lpx.ranging(bakery(), vertex),
        "fit": lpx.quantile_regression(np.ones((3, 1)), [1, 2, 7]),
        "linprog": lpx.linprog([1, 2], [[-1, -1]], [-1]),
        "failed linprog": lpx.linprog([1], [[1]], [-1]),
        "statuses": list(lpx.Status),
        "error": lpx.SolveError("INFEASIBLE at 1."),
        "options": [
            lpx.InteriorPoint(),
            lpx.AffineScaling(tau=0.9, gamma=2.0),
            lpx.PrimalAffine(alpha=0.5),
            lpx.Entropic(search="newton"),
            lpx.Penalty(algorithm=2, start=[1.0, 0.5]),
            lpx.ActiveSet(strategy="A"),
        ],
        "partial": partial(lpx.solve, vertex=True),
        "names": {f.__name__: f for f in [*functions, lpx.Entropic.mu_for, lpx.plot.paths]},
        "method": lpx.Solution.raise_for_status,
    }


def cvxpy_model():
    import cvxpy as cp

    x, cap = cp.Variable(2, nonneg=True, name="x"), cp.Parameter(name="cap", value=3.0)
    weight = cp.Parameter(2, name="weight", value=[1.0, 2.0])
    constraints = [weight @ x <= 4, 2 * x[0] <= cap]
    return cp.Problem(cp.Maximize(3 * x[0] + x[1] - cp.abs(x[1] - 0.25) / 2), constraints)


def later_objects():
    """What format 2 added."""
    entries = [0, 1], [1, 0], [[2.0, 1], [0.5, 3]]
    base, limits = np.array([[1.0, 0], [0, 1]]), [4.0, 6]
    patched = {
        "dense": lpx.Patched(base, *entries),
        "sparse": lpx.Patched(sparse.csr_array(base), *entries),
    }
    source = cvxpy_model()
    model, cap = lpx.from_cvxpy(source), source.param_dict["cap"]
    return {
        "patched": patched,
        "patched problems": [lpx.Problem([1, 1.5], A, limits) for A in patched.values()],
        "sparse batch": lpx.Problem([[1, 2], [2, 1]], sparse.coo_array([[1.0, 0], [1, 1]]), 1),
        "from a file": lpx.read_mps(Path(__file__).parent / "format-1/free.mps"),
        "kept": [lpx.solve(batch(), keep=keep) for keep in ((), ["x", "farkas"])],
        "each": lpx.solve_each([bakery(), batch()[0]], vertex=True),
        "given up": lpx.solve(bakery(), method="entropic", max_iter=0, keep=()),
        "dual simplex": lpx.DualSimplex(),
        "cvxpy problem": model.problem({cap: [1.0, 2.0]}),
        "cvxpy": (source, model, model.solve({cap: [1.0, 2.0, -1.0]})),
    }


def _parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def signatures():
    """Each public callable's parameters. Fields and properties have none."""
    stored = objects()
    records = map(type, (stored["history"].history, stored["ranging"], stored["fit"]))
    public = {name: getattr(lpx, name) for name in lpx.__all__ if name != "plot"}
    public |= {record.__name__: record for record in records}
    public |= {f"plot.{name}": getattr(lpx.plot, name) for name in lpx.plot.__all__}
    found = {f"Status.{status.name} = {status.value}": [] for status in lpx.Status}
    found |= {f"linprog()[{key!r}]": [] for key in stored["linprog"]}
    for name, value in public.items():
        if value in (lpx.Status, lpx.SolveError) or (
            inspect.isclass(value) and issubclass(value, dict)
        ):
            continue
        found[name] = _parameters(value)
        if inspect.isclass(value):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            for member in {*vars(value), *(field.name for field in fields)}:
                if re.fullmatch("[a-z].*|__(getitem|iter|len)__", member):
                    is_method = inspect.isfunction(attribute := getattr(value, member, None))
                    found[f"{name}.{member}"] = _parameters(attribute) if is_method else []
    return found


def command_line():
    return entry_points(group="console_scripts")["lpx"].load()


def flags():
    """Each subcommand's arguments: their number, type, default and choices."""
    parsers = []

    def capture(parser, *_):
        parsers.append(parser)
        raise SystemExit

    with mock.patch.object(argparse.ArgumentParser, "parse_args", capture), suppress(SystemExit):
        command_line()([])
    found = {}
    for action in parsers[0]._actions:
        found |= {flag: {} for flag in action.option_strings}
        for command, parser in (action.choices or {}).items():
            for own in parser._actions:
                described = {"nargs": own.nargs, "type": getattr(own.type, "__name__", None)}
                described |= {"default": repr(own.default), "choices": list(own.choices or ())}
                found |= {
                    f"{command} {flag}": described for flag in own.option_strings or [own.dest]
                }
    return found


def examples(checkout):
    """Each page's Python as one script, and its `lpx` commands."""
    found = {}
    for page in [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]:
        blocks = BLOCK.findall(page.read_text("utf-8"))
        lines = [
            line for language, code in blocks if language == "sh" for line in code.splitlines()
        ]
        if script := "\n".join(code for language, code in blocks if language == "python"):
            found[page.name] = [script, [line for line in lines if line.startswith("lpx ")]]
    return found


def main(checkout, folder):
    # That page shows private modules, and says that they may change.
    shown = {page: code for page, code in examples(checkout).items() if page != "architecture.md"}
    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    for protocol in (2, 5):
        Path(f"objects-{protocol}.pickle").write_bytes(pickle.dumps(objects(), protocol))
        Path(f"later-{protocol}.pickle").write_bytes(pickle.dumps(later_objects(), protocol))
    lpx.write_mps(bakery(), "free.mps")
    lpx.write_mps(bakery(), "free.mps.gz")
    lpx.write_mps(bakery(), "fixed.mps", fixed=True)
    np.savez("problems.npz", **{k: getattr(batch(), k) for k in ("c", "A", "row_lower", "upper")})
    for command in COMMANDS:
        command_line()(command.split())
    for name, content in (("signatures", signatures()), ("flags", flags()), ("examples", shown)):
        Path(f"{name}.json").write_text(json.dumps(content, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
