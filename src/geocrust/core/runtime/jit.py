"""The one place that holds the compiler's options, and the cache of what it has compiled."""

import functools
import hashlib
import inspect
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from numba.core import caching, event
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

from geocrust.core.runtime.linking import Kernel

F = TypeVar("F", bound=Callable[..., Any])


@overload
def kernel(function: F) -> F: ...
@overload
def kernel(*, fast: bool = False, allocates: bool = True, inline: bool = False) -> Callable[[F], F]: ...
def kernel(function: Any = None, *, fast: bool = False, allocates: bool = True, inline: bool = False) -> Any:
    """Compile a function with numba: `@kernel`, or `@kernel(fast=True)`. It releases the GIL, and is cached.

    Args:
        function: Arrays and numbers in, arrays and numbers out.
        fast: Sums may be reordered, so that they vectorise. NaN keeps its meaning.
        allocates: If not, it makes no array, and is spared the counting of references.
        inline: It is a small helper, compiled into each kernel that calls it.
    """
    if function is None:
        return functools.partial(kernel, fast=fast, allocates=allocates, inline=inline)
    if numba.config.DISABLE_JIT:
        return function
    # Each is stated, since numba would take one that is not from whichever caller came first.
    options = {
        "nopython": True,
        "nogil": True,
        "error_model": "numpy",
        "forceinline": inline,
        "fastmath": {"reassoc", "contract", "arcp", "nsz"} if fast else False,
        "_nrt": allocates,
        "no_cfunc_wrapper": True,  # nothing calls a kernel from C, and the wrapper is slow to compile
    }
    compiled = Kernel(function, {}, options)
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):  # it has no source file, or no folder can be written
        logging.getLogger("geocrust").debug("%s is compiled anew in each run", function.__name__)
    return compiled


@functools.cache
def _digest(module_name: str) -> str:
    """A checksum of a module's source, of the constants that it imports, and of the modules of kernels it calls.

    numba itself looks only at the date of a kernel's own file, and would miss a change in the others.
    """
    module = sys.modules[module_name]
    files = inspect.getfile(module), inspect.getfile(Kernel), __file__
    digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in files))
    for name, value in sorted(vars(module).items()):
        if isinstance(value, Dispatcher) and value.py_func.__module__ != module_name:
            digest.update(_digest(value.py_func.__module__).encode())
        elif isinstance(value, int | float):
            digest.update(f"{name}={value}".encode())
    return digest.hexdigest()[:16]


def _by_content(locator: Any) -> type:
    """One of numba's places for a cache, with a folder for each state of the source."""

    class Locator(locator):
        def __init__(self, function: Any, file: str) -> None:
            self.digest = _digest(function.__module__)
            super().__init__(function, file)

        @classmethod
        def get_suitable_cache_subpath(cls, file: str) -> str:
            return "geocrust"  # the digest tells the sources apart, so copies of one package share a cache

        def get_cache_path(self) -> str:
            return str(Path(super().get_cache_path(), self.digest))

        def get_source_stamp(self) -> str:
            return self.digest

    return Locator


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = [_by_content(place) for place in caching.CacheImpl._locator_classes[:3]]  # noqa: RUF012

    def reduce(self, compiled: Any) -> tuple[Any, ...]:
        *parts, environments = super().reduce(compiled)
        return (*parts, [_Constants(environment) for environment in environments])


class _Constants:
    """Stores a helper's constants without its module. For one `searchsorted`, loading would import scipy.linalg."""

    def __init__(self, environment: Any) -> None:
        self.environment = environment

    def __reduce__(self) -> tuple[Any, ...]:
        rebuild, (_, *rest) = self.environment.__reduce__()
        return rebuild, ("builtins", *rest)


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Load compiled code with numba's runtime alone. numba would first import all that it can compile."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)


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
