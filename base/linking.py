"""How kernels are linked: each is optimized once, as a part of the function that Python calls.

Numba would optimize each inner kernel and make machine code of it, together with all that it calls,
and then do so again in each of its callers. That is two thirds of its time to compile.

Numba also counts the references to an array by calls that are safe among threads. No two threads
share a kernel's arrays, so plain counting will do, and the optimizer can then remove most of it.
That takes a second round of optimizing, which pays only for a loop of small kernels. There, each
new array gets its first count in the same plain way, if Numba lays its arrays out as we expect.
"""

import ctypes
from types import SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, codegen, compiler
from numba.core.runtime._nrt_python import c_helpers

_HEADER_BYTES = 6 * ctypes.sizeof(ctypes.c_size_t)


class _OnlyLinked(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is linked into its callers, and never run by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Numba uses it to give machine code its globals, and there is none."""
        return SimpleNamespace(set_env=lambda *_: None)


class _PlainlyCounted(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that counts references by plain additions, and is then optimized again."""

    def _optimize_final_module(self) -> None:
        if _functions_take_attributes():
            _forbid_unrolling(self._final_module)
        super()._optimize_final_module()  # this also prunes the counting, while it is still calls
        counting = self.create_ir_module("counting")
        names = [
            _define_counter(counting, "NRT_incref", 1),
            _define_counter(counting, "NRT_decref", -1),
        ]
        if _header_is_as_expected():
            names.append(_define_allocator(counting))
        self._final_module.link_in(binding.parse_assembly(str(counting)))
        for name in names:  # so that the user's own Numba code keeps Numba's
            self._final_module.get_function(name).linkage = "internal"
        super()._optimize_final_module()


def _forbid_unrolling(module: Any) -> None:
    """Inner loops run over a few states, where unrolling them costs more than it saves."""
    for function in module.functions:
        if not function.is_declaration:
            function.add_function_attribute("optsize")


def _functions_take_attributes() -> bool:
    """Older releases of llvmlite put them on the function's result, which LLVM then refuses."""
    trial = binding.parse_assembly("define i64 @zero() { ret i64 0 }")
    _forbid_unrolling(trial)
    try:
        trial.verify()
    except RuntimeError:
        return False
    return True


def _define_counter(module: Any, name: str, change: int) -> str:
    """Add a function that changes a count of references by ``change``, and return its name.

    Its argument is null for a borrowed array, and otherwise points at the count.
    """
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = ir.Function(module, signature, name)
    function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    owner = function.args[0]
    with builder.if_then(cgutils.is_not_null(builder, owner)):
        place = builder.bitcast(owner, cgutils.intp_t.as_pointer())
        count = builder.add(builder.load(place), cgutils.intp_t(change))
        builder.store(count, place)
        if change < 0:
            with builder.if_then(cgutils.is_null(builder, count)):
                free = ir.Function(module, signature, "NRT_MemInfo_call_dtor")
                builder.call(free, [owner])
    builder.ret_void()
    return name


def _header(data: Any, size: Any, word: Any = int) -> list[Any]:
    """The words that Numba puts before a new array. ``word`` makes a constant one."""
    count = word(1)
    destructor = destructors_argument = external_allocator = word(0)
    return [count, destructor, destructors_argument, data, size, external_allocator]


def _header_is_as_expected() -> bool:
    """Have Numba allocate once, and compare. Another release of it keeps its own allocator."""
    size = 40
    allocate = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t)(c_helpers["MemInfo_alloc"])
    release = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(c_helpers["MemInfo_release"])
    address = allocate(size)
    expected = _header(address + _HEADER_BYTES, size)
    found = list((ctypes.c_size_t * len(expected)).from_address(address))
    release(address)
    return found == expected


def _define_allocator(module: Any) -> str:
    """Add a function that allocates an array, and return its name.

    Numba's own sets the first count in a way that is safe among threads, and that is slow.
    """
    word = cgutils.intp_t
    pointer = cgutils.voidptr_t
    allocate = ir.Function(module, ir.FunctionType(pointer, [word]), "NRT_Allocate")
    allocate.return_value.add_attribute("noalias")
    signature = ir.FunctionType(pointer, [word, ir.IntType(32)])
    function = ir.Function(module, signature, "NRT_MemInfo_alloc_aligned")
    function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    size, _ = function.args  # kernels use no instruction that needs the alignment
    owner = builder.call(allocate, [builder.add(size, word(_HEADER_BYTES))])
    with builder.if_then(cgutils.is_not_null(builder, owner), likely=True):
        data = builder.ptrtoint(cgutils.gep(builder, owner, _HEADER_BYTES), word)
        words = builder.bitcast(owner, word.as_pointer())
        for place, value in enumerate(_header(data, size, word)):
            builder.store(value, cgutils.gep(builder, words, place))
    builder.ret(owner)
    return str(function.name)


class PlainCountingCompiler(compiler.Compiler):  # type: ignore[misc]
    """For a loop of small kernels that Python calls."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _PlainlyCounted(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class InnerKernelCompiler(compiler.Compiler):  # type: ignore[misc]
    """For a kernel that only other kernels call."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _OnlyLinked(self.state.targetctx.codegen(), "inner kernel")
