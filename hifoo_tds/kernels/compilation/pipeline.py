"""Numba's compiler, spared the work that it would repeat.

Numba optimises every function together with all that it calls, and makes machine code of the lot,
so a function three calls deep is compiled four times. Here an inner function is only translated to
LLVM's language, and the kernel that calls it does the rest, once.
"""

import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, ir, ir_utils, types
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.registry import cpu_target
from numba.core.typed_passes import NoPythonSupportedFeatureValidation
from numba.extending import lower_builtin, type_callable

# No "nnan" or "ninf": an unstable loop's value is inf.
OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}

_KERNELS = __name__.rsplit(".", 2)[0]


class _KernelLibrary(codegen.JITCodeLibrary):
    """A kernel's code. The kernels that it calls are optimised already, so they join it last."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._kernels: dict[Any, None] = {}

    def add_linking_library(self, library: Any) -> None:
        if hasattr(library, "is_kernel"):
            self._kernels[library] = None
        else:
            super().add_linking_library(library)

    def _optimize_final_module(self) -> None:
        if hasattr(self._codegen, "_pass_builder"):
            _optimize(self._final_module, self._codegen._tm)
        else:  # Older releases of Numba drive LLVM in another way.
            super()._optimize_final_module()
        for library in self._kernels:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)


def _optimize(module: Any, machine: Any) -> None:
    """Optimise fully, but unroll no loop.

    Loops over small matrices are too short to gain by it. Without it they run a tenth faster, and
    their machine code is made in half the time.
    """
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    tuning.loop_unrolling = tuning.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, tuning)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(module, builder)


class _InnerLibrary(codegen.JITCodeLibrary):
    """An inner function's code, which is neither optimised as a whole nor made executable."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _KernelLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class _InnerCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        (passes,) = super().define_pipelines()
        passes.add_pass_after(_SkipReferenceCounts, NoPythonSupportedFeatureValidation)
        passes.finalize()
        return [passes]


@register_pass(mutates_CFG=False, analysis_only=True)
class _SkipReferenceCounts(AnalysisPass):
    """Count no references in a function that only borrows arrays, as its caller holds them.

    The counts are atomic, and a named tuple takes one for each of its arrays at every call.
    """

    _name = "skip_reference_counts"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks.values()
        if all(_only_borrows(statement, state) for block in blocks for statement in block.body):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
            vars(state.targetctx).pop("nrt", None)  # The copy must not reuse the original's.
        return False


def _only_borrows(statement: Any, state: Any) -> bool:
    """Whether a statement surely makes no array, not even a temporary one, and returns none."""
    models = state.targetctx.data_model_manager
    arrays = [
        v for v in statement.list_vars() if models[state.typemap[v.name]].contains_nrt_meminfo()
    ]
    if not arrays:
        return True
    if isinstance(statement, ir.SetItem | ir.StaticSetItem):
        return arrays == [statement.target]
    if not isinstance(statement, ir.Assign):
        return False
    value = statement.value
    if not isinstance(value, ir.Expr) or value.op in ("build_tuple", "exhaust_iter"):
        return True
    if value.op in ("getattr", "getitem", "static_getitem"):
        return set(arrays) <= {statement.target, value.value}
    if value.op != "call" or statement.target in arrays:
        return False
    callee = getattr(ir_utils.guard(ir_utils.get_definition, state.func_ir, value.func), "value", 0)
    return callee is len or getattr(callee, "__module__", "").startswith(_KERNELS)


def register_inner(function: Callable[..., Any]) -> None:
    """Let compiled code call `function`, which is translated once for each list of types."""

    @functools.cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), OPTIONS)
        flags.no_compile = flags.no_cpython_wrapper = True
        contexts = cpu_target.typing_context, cpu_target.target_context
        library = _InnerLibrary(cpu_target.target_context.codegen(), function.__qualname__)
        return compiler.compile_extra(
            *contexts, function, arguments, None, flags, {}, library, _InnerCompiler
        )

    @functools.wraps(function)
    def signature(*arguments: Any) -> Any:
        return translated(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = translated(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    type_callable(function)(lambda _: signature)
    lower_builtin(function, types.VarArg(types.Any))(call)
