"""Compiling a kernel and all that it calls as one program.

Left to itself, numba optimises and assembles every function, and again inside each of its callers. That is slow.
Worse, a call then goes to whichever of those copies the process loaded first, and they round differently: the
same seed would give another Markov chain in the run that compiles than in the runs that follow.
"""

from typing import Any

from numba.core import codegen, compiler, types
from numba.core.registry import CPUDispatcher


class Kernel(CPUDispatcher):
    """A compiled function as Python calls it. Other kernels call its `_Helper`."""

    def __init__(self, function: Any, local_types: dict[str, Any], options: dict[str, Any]) -> None:
        self._helper = _Helper(function, local_types, options, _HelperCompiler)
        super().__init__(function, local_types, options, _KernelCompiler)

    @property
    def _numba_type_(self) -> types.Dispatcher:
        return types.Dispatcher(self._helper)

    def add_overload(self, compiled: Any) -> None:
        if compiled.metadata is not None:  # not from the cache, whose loader does this
            for environment in compiled._find_referenced_environments():
                compiled.library.codegen.set_env(environment.env_name, environment)
        super().add_overload(compiled)


class _Helper(CPUDispatcher):
    """A function that is translated for its callers, and has no machine code of its own."""

    def add_overload(self, compiled: Any) -> None:
        key = object()
        self.targetctx.insert_user_function(key, compiled.fndesc, [compiled.library])
        self.overloads[tuple(compiled.signature.args)] = compiled._replace(entry_point=key)


class _HelperCode(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCode(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name.startswith("_ZN") and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _HelperCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True
        self.state.library = _HelperCode(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _KernelCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelCode(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
