"""The mirror image of a scipy distribution, with scipy's interface."""

from typing import Any

import numpy as np
from scipy import stats


class _Mirror(stats.rv_continuous):
    def __init__(self, original: Any, **options: Any) -> None:
        self.original = original
        super().__init__(**options | {"name": f"mirrored_{original.name}", "shapes": original.shapes})

    def _updated_ctor_param(self) -> dict[str, Any]:
        return super()._updated_ctor_param() | {"original": self.original}

    def _argcheck(self, *shapes: Any) -> Any:
        return self.original._argcheck(*shapes)

    def _get_support(self, *shapes: Any) -> tuple[Any, Any]:
        low, high = self.original.support(*shapes)
        return -high, -low

    def _pdf(self, x: Any, *shapes: Any) -> Any:
        return self.original.pdf(-x, *shapes)

    def _logpdf(self, x: Any, *shapes: Any) -> Any:
        return self.original.logpdf(-x, *shapes)

    def _cdf(self, x: Any, *shapes: Any) -> Any:
        return self.original.sf(-x, *shapes)

    def _sf(self, x: Any, *shapes: Any) -> Any:
        return self.original.cdf(-x, *shapes)

    def _ppf(self, p: Any, *shapes: Any) -> Any:
        return -self.original.isf(p, *shapes)

    def _isf(self, p: Any, *shapes: Any) -> Any:
        return -self.original.ppf(p, *shapes)

    def _stats(self, *shapes: Any) -> tuple[Any, ...]:
        with np.errstate(divide="ignore", invalid="ignore"):  # scipy 1.15 divides by a shape of 0, and then discards it
            mean, variance, skewness, kurtosis = self.original.stats(*shapes, moments="mvsk")
        return -mean, variance, -skewness, kurtosis


def mirrored(frozen: Any) -> Any:
    """That of minus the values. Its location and scale must have been given by keyword."""
    return _Mirror(frozen.dist)(*frozen.args, loc=-frozen.kwds["loc"], scale=frozen.kwds["scale"])
