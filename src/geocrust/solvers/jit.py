"""The one place that holds the compiler's options."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` with strict IEEE arithmetic; it releases the GIL and is cached on disk."""
    return _compile(function)


def fast_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered so that they vectorise. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def lean_kernel(function: F) -> F:
    """Like `kernel`, for one that allocates no array: it is spared the counting of references."""
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """A small helper that is compiled into each kernel that calls it."""
    return _compile(function, inline="always")


def _compile(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(F, numba.njit(**options)(function))


class _FirstCompilation(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("geocrust"):
            self.said = True
            logging.getLogger("geocrust").info("Compiling numerical kernels; later runs skip this.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
