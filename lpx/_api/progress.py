"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# In place of True: show the bar only if the work takes more than a second.
BAR_IF_SLOW: Any = "if slow"


@contextmanager
def progress_bar(
    wanted: bool, total: int, unit: str = "LP"
) -> Iterator[Callable[[int], None] | None]:
    """Yields a function that any thread may call with the number of items newly done."""
    if not wanted:
        yield None
        return
    from tqdm.auto import tqdm

    delay = float(wanted == BAR_IF_SLOW)
    with tqdm(total=total, unit=unit, unit_scale=total > 999, delay=delay, leave=not delay) as bar:

        def advance(count: int) -> None:
            with bar.get_lock():
                bar.update(count)

        yield advance
        # JAX's array engine reports nothing until the end.
        advance(total - bar.n)
