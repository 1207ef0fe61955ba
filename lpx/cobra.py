"""COBRApy's sweeps, with its arguments and its data frames, so that only the import changes.

Each takes the model's whole LP, with any added constraints, its objective's direction and any open
context, and leaves the model as it was. What needs integers or a quadratic raises `ValueError`.

Example:
    >>> import cobra
    >>> from lpx.cobra import single_gene_deletion
    >>> model = cobra.io.load_model("textbook")
    >>> int((single_gene_deletion(model).growth < 0.01).sum())
    5
"""

import importlib
from typing import Any

from lpx._data.problem import Problem

__all__ = [
    "double_gene_deletion",
    "double_reaction_deletion",
    "find_blocked_reactions",
    "flux_variability_analysis",
    "problem",
    "single_gene_deletion",
    "single_reaction_deletion",
]


def _part(name: str, model: Any) -> Any:
    try:
        import cobra
    except ImportError as error:
        raise ImportError('lpx.cobra needs COBRApy: in a clone, pip install ".[cobra]"') from error
    if not isinstance(model, cobra.Model):
        raise TypeError(f"model must be a cobra.Model, not {type(model).__name__}")
    return importlib.import_module(f"lpx._api.metabolism.{name}")


def problem(model: Any) -> Problem:
    """The model's LP.

    Args:
        model: A `cobra.Model`.

    Returns:
        A problem whose first columns are the reactions' net fluxes, in their order. Any other
        variables follow, as do a reaction's two directions where a constraint tells them apart.

    Example:
        >>> model = cobra.io.load_model("textbook")
        >>> round(float(lpx.solve(lpx.cobra.problem(model)).objective), 4)
        0.8739
    """
    found: Problem = _part("network", model).network_of(model).problem
    return found


def single_reaction_deletion(
    model: Any,
    reaction_list: Any = None,
    method: str = "fba",
    solution: Any = None,
    processes: int | None = None,
    *,
    progress: bool = False,
    **kwargs: Any,
) -> Any:
    """Knock out each reaction in turn.

    Args:
        model: A `cobra.Model`.
        reaction_list: Reactions or their ids. By default, all.
        method: `"fba"`, `"linear moma"` or `"linear room"`.
        solution: The fluxes that MOMA and ROOM stay near. By default, parsimonious ones.
        processes: The number of threads. By default, all usable cores.
        progress: Show a progress bar.
        **kwargs: For COBRApy's `add_room`.

    Returns:
        A data frame of `ids` (a set), `growth` (NaN where there is no optimum) and `status`.

    Example:
        >>> model = cobra.io.load_model("textbook")
        >>> lpx.cobra.single_reaction_deletion(model, ["PGI", "ENO"]).growth.round(3).tolist()
        [0.863, 0.0]
    """
    options = method, solution, processes, progress, kwargs
    return _part("deletions", model).table(model, "reactions", [reaction_list], *options)


def single_gene_deletion(
    model: Any,
    gene_list: Any = None,
    method: str = "fba",
    solution: Any = None,
    processes: int | None = None,
    *,
    progress: bool = False,
    **kwargs: Any,
) -> Any:
    """Knock out each gene in turn, and with it the reactions that then lack an enzyme.

    Args:
        model: A `cobra.Model`.
        gene_list: Genes or their ids. By default, all.
        method: As in `single_reaction_deletion`, like the other arguments.

    Returns:
        A data frame of `ids`, `growth` and `status`.

    Example:
        >>> model = cobra.io.load_model("textbook")
        >>> lpx.cobra.single_gene_deletion(model, ["b4025"]).growth.round(3).tolist()
        [0.863]
    """
    options = method, solution, processes, progress, kwargs
    return _part("deletions", model).table(model, "genes", [gene_list], *options)


def double_reaction_deletion(
    model: Any,
    reaction_list1: Any = None,
    reaction_list2: Any = None,
    method: str = "fba",
    solution: Any = None,
    processes: int | None = None,
    *,
    progress: bool = False,
    **kwargs: Any,
) -> Any:
    """Knock out each pair of reactions, one from each list.

    Args:
        model: A `cobra.Model`.
        reaction_list1: Reactions or their ids. By default, all.
        reaction_list2: By default, the first list.
        method: As in `single_reaction_deletion`, like the other arguments.

    Returns:
        A data frame of `ids`, `growth` and `status`, with each pair once.

    Example:
        >>> model = cobra.io.load_model("textbook")
        >>> len(lpx.cobra.double_reaction_deletion(model, ["PGI", "PFK", "ENO"]))
        6
    """
    lists, options = [reaction_list1, reaction_list2], (method, solution, processes, progress)
    return _part("deletions", model).table(model, "reactions", lists, *options, kwargs)


def double_gene_deletion(
    model: Any,
    gene_list1: Any = None,
    gene_list2: Any = None,
    method: str = "fba",
    solution: Any = None,
    processes: int | None = None,
    *,
    progress: bool = False,
    **kwargs: Any,
) -> Any:
    """Knock out each pair of genes, one from each list.

    Args:
        model: A `cobra.Model`.
        gene_list1: Genes or their ids. By default, all.
        gene_list2: By default, the first list.
        method: As in `single_reaction_deletion`, like the other arguments.

    Returns:
        A data frame of `ids`, `growth` and `status`, with each pair once.

    Example:
        >>> model = cobra.io.load_model("textbook")
        >>> lpx.cobra.double_gene_deletion(model, ["b3916"], ["b1723"]).growth.round(3).tolist()
        [0.704]
    """
    lists, options = [gene_list1, gene_list2], (method, solution, processes, progress)
    return _part("deletions", model).table(model, "genes", lists, *options, kwargs)


def flux_variability_analysis(
    model: Any,
    reaction_list: Any = None,
    loopless: Any = None,
    fraction_of_optimum: float = 1.0,
    pfba_factor: float | None = None,
    processes: int | None = None,
    *,
    progress: bool = False,
) -> Any:
    """The least and the greatest flux of each reaction, with the objective held near its best.

    Args:
        model: A `cobra.Model`.
        reaction_list: Reactions or their ids. By default, all.
        loopless: Must be None or False, since ruling out loops needs integers.
        fraction_of_optimum: The share of its best that the objective must keep.
        pfba_factor: If given, the sum of all fluxes is at most this many times its least.
        processes: The number of threads. By default, all usable cores.
        progress: Show a progress bar.

    Returns:
        A data frame of `minimum` and `maximum`, by reaction id. An unbounded end is infinite.

    Example:
        >>> model = cobra.io.load_model("textbook")
        >>> lpx.cobra.flux_variability_analysis(model, ["FRD7"]).round(1).values.tolist()
        [[0.0, 994.9]]
    """
    if loopless:
        raise ValueError(f"loopless={loopless!r} needs integers to be exact, which lpx lacks")
    options = fraction_of_optimum, pfba_factor, processes, progress
    return _part("variability", model).table(model, reaction_list, *options)


def find_blocked_reactions(
    model: Any,
    reaction_list: Any = None,
    zero_cutoff: float | None = None,
    open_exchanges: bool = False,
    processes: int | None = None,
    *,
    progress: bool = False,
) -> list[str]:
    """Find the reactions that can carry no flux.

    Args:
        model: A `cobra.Model`.
        reaction_list: Reactions or their ids. By default, all.
        zero_cutoff: A smaller flux counts as none. By default, the model's tolerance.
        open_exchanges: Let every exchange reaction run both ways.
        processes: The number of threads. By default, all usable cores.
        progress: Show a progress bar.

    Returns:
        Their ids.

    Example:
        >>> len(lpx.cobra.find_blocked_reactions(cobra.io.load_model("textbook")))
        8
    """
    options = zero_cutoff, open_exchanges, processes, progress
    return list(_part("variability", model).blocked(model, reaction_list, *options))
