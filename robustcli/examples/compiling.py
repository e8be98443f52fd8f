"""Compiling the heavy examples with numba if it is installed. Without it they are only slower."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    try:
        from numba import njit
    except ImportError:
        return function
    return cast(_Function, njit(cache=True)(function))
