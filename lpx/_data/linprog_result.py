"""What `linprog` returns."""

from typing import Any

import numpy as np

from lpx._core.libraries import library_of, readable, to_numpy
from lpx._data.solution import summary
from lpx._lp.status import MEANINGS, Status


class LinprogResult(dict[str, Any]):
    """A dict whose keys are also attributes, like SciPy's `OptimizeResult`.

    Example:
        >>> result = lpx.linprog([1, 2], A_ub=[[-1, -1]], b_ub=[-3])
        >>> result.fun == result["fun"] == 3
        True
    """

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        indent = "\n" + " " * (width + 2)
        lines = (
            f"{key:>{width}}: {str(value).replace(chr(10), indent)}" for key, value in self.items()
        )
        return "\n".join(lines)


def message_for(status: Any) -> str:
    if isinstance(status, int | np.integer) and status in MEANINGS:
        return MEANINGS[status]  # type: ignore[index]
    # JAX also fills a result with placeholders and derivatives.
    if not library_of(status) or "int" not in str(status.dtype) or readable(status) is None:
        return "See status."
    return summary(status) if status.ndim else MEANINGS[Status(int(to_numpy(status)))]
