"""Compile LLVM text for this processor, through the cache, and load it."""

import hashlib
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from rarecli.compiler.llvm import cache as disk
from rarecli.errors import InputError

_HOST_NAMES = ("", "native", "host")
"""The names that compilers take to mean this processor. LLVM itself knows none of them."""
_PROBE_SCRIPT = """
import sys, llvmlite.binding as llvm
llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(*sys.argv[1:])
machine.emit_object(llvm.parse_assembly("define double @f(double %x) { ret double %x }"))
"""
"""A script that compiles a trivial function for the processor and features in its arguments."""


@dataclass(frozen=True)
class LoadedFunction:
    """A compiled function in this process's memory."""

    address: int
    engine: Any
    """The LLVM execution engine that owns the code, which lives only as long as it does."""


@cache
def processor() -> tuple[str, str]:
    """Return the name and the features of the processor that code is compiled for.

    It is this machine's, unless NUMBA_CPU_NAME or NUMBA_CPU_FEATURES chooses another.
    """
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, host = os.environ.get("NUMBA_CPU_NAME", "").strip(), llvm.get_host_cpu_name()
    if name in _HOST_NAMES:
        name, features = host, llvm.get_host_cpu_features().flatten()
    else:
        features = ""
    features = os.environ.get("NUMBA_CPU_FEATURES", features)
    if name != host or "NUMBA_CPU_FEATURES" in os.environ:
        _check_target(name, features)
    return name, features


def _check_target(name: str, features: str) -> None:
    """Raise InputError if LLVM cannot compile for this processor. A success is cached on disk.

    LLVM aborts the process that asks for a target it does not know, so a child process tries it.
    """
    cache_entry = hashlib.sha256(repr((name, features)).encode()).hexdigest()[:32] + ".target"
    if disk.read(cache_entry) is not None:
        return
    with disk.compiling():
        probe = subprocess.run(
            [sys.executable, "-c", _PROBE_SCRIPT, name, features], capture_output=True
        )
    if probe.returncode or b"not a recognized" in probe.stderr:
        given = (key for key in ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES") if key in os.environ)
        raise InputError(
            f"{' with '.join(f'{key}={os.environ[key]}' for key in given)}: LLVM cannot compile "
            f"for that. Leave it unset to compile for this processor, {llvm.get_host_cpu_name()}."
        )
    disk.write(cache_entry, b"")


def vector_width() -> int:
    """Return the number of doubles in a vector: 8 with AVX-512, and otherwise 4.

    Vectors that are wider than a register are split by LLVM, spill, and are slower.
    """
    name, features = processor()
    return 8 if "+avx512f" in features or "avx512" in name else 4


def load(
    key: str, symbol: str, generate: Callable[[], str], scalar: bool = False
) -> LoadedFunction:
    """Return the function `symbol` of the LLVM text that `generate` returns, compiled and loaded.

    `key` identifies the text in the disk cache, and `generate` is called only if it is not there.
    Vector code is written nearly as it should run, so only `scalar` code is optimised in full.
    """
    with disk.compiling():
        name = hashlib.sha256(repr((key, processor())).encode()).hexdigest()[:32] + ".o"
        machine = _target_machine()
        if (code := disk.read(name)) is None:
            code = machine.emit_object(_module(generate(), machine, scalar))
            disk.COMPILATION.count += 1
            disk.write(name, code)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return LoadedFunction(engine.get_function_address(symbol), engine)


def assembly(text: str) -> str:
    """Return the assembly code that the LLVM text of a kernel compiles to."""
    machine = _target_machine()
    return str(machine.emit_assembly(_module(text, machine)))


def _target_machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, 2, relocation, "jitdefault", jit=True)


def _module(text: str, machine: Any, scalar: bool = False) -> Any:
    """Return LLVM text as a verified and optimised module."""
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(2)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    options.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, options)
    if scalar:
        passes = builder.getModulePassManager()
    else:
        passes = llvm.create_new_module_pass_manager()
        passes.add_simplify_cfg_pass()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
    passes.run(module, builder)
    return module
