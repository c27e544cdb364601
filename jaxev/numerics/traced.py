"""A user's function as it was at one moment, which is what a worker in another process must compute too."""

import contextlib
import pickle
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxev.numerics.tree import default_float, is_traced


class Traced:
    """The jaxpr of a function with one float result, without the arrays that it closes over.

    A jaxpr cannot be pickled, and a function that is pickled later has the values that its variables have by then. So
    the function is pickled now, and whoever gets it traces it again and must arrive at the same text.
    """

    def __init__(self, function: Any, arguments: tuple[Any, ...], name: str, text: str) -> None:
        self.function, self.arguments, self.name, self.text = function, arguments, name, text

    @classmethod
    def of(cls, function: Callable[..., Any], *arguments: Any) -> tuple[Self, list[Any]]:
        """With those arrays."""
        closed = _trace(function, arguments)
        frozen = function if is_traced(closed.consts) else _frozen(function)
        traced = cls(frozen, arguments, getattr(function, "__name__", "function"), _text(closed))
        traced.jaxpr = closed.jaxpr
        return traced, closed.consts

    @cached_property
    def jaxpr(self) -> Any:
        closed = _trace(
            pickle.loads(self.function) if isinstance(self.function, bytes) else self.function, self.arguments
        )
        if _text(closed) != self.text:
            raise ValueError(
                f"the function {self.name} is not the same here as where it was given, since a variable of its module"
                " differs; bind such values with functools.partial, or install the same module everywhere"
            )
        return closed.jaxpr

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.function, self.arguments, self.name, self.text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traced) and (self.function, self.text) == (other.function, other.text)

    def __hash__(self) -> int:
        return hash(self.text)


def _trace(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return jax.make_jaxpr(lambda *given: jnp.asarray(function(*given), default_float()))(*arguments)


def _text(closed: Any) -> str:
    return re.sub(r" at 0x\w+", "", str(closed))


def _frozen(function: Callable[..., Any]) -> Any:
    """Its pickle, or else itself: without cloudpickle there is no dask, and a local run needs none."""
    with contextlib.suppress(Exception):
        import cloudpickle

        return cloudpickle.dumps(function)
    return function
