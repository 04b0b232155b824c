"""Compile LLVM text for this processor, through the cache, and load it."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from rarecli.compiler import cache as disk


@dataclass(frozen=True)
class Loaded:
    address: int
    engine: Any
    """The code lives as long as this does."""


@cache
def processor() -> tuple[str, str]:
    """Name and features of the target. numba's variables for choosing another apply here too."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name = os.environ.get("NUMBA_CPU_NAME")
    features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


def vector_width() -> int:
    """The doubles in one register. Wider vectors, split by LLVM, spill and are slower."""
    name, features = processor()
    return 8 if "+avx512f" in features or "avx512" in name else 4


def load(key: str, symbol: str, generate: Callable[[], str]) -> Loaded:
    """The function `symbol` of the text that `generate` returns, which `key` identifies."""
    with disk.compiling():
        name = hashlib.sha256(repr((key, processor())).encode()).hexdigest()[:32] + ".o"
        machine = _target_machine()
        if (code := disk.read(name)) is None:
            code = machine.emit_object(_module(generate(), machine))
            disk.COMPILATION.count += 1
            disk.write(name, code)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return Loaded(engine.get_function_address(symbol), engine)


def assembly(text: str) -> str:
    machine = _target_machine()
    return str(machine.emit_assembly(_module(text, machine)))


def _target_machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, 2, relocation, "jitdefault", jit=True)


def prune(module: Any) -> None:
    """Drop whatever the module's public functions do not use."""
    _optimise(module, _target_machine(), "global_dead_code_eliminate", "strip_dead_prototype")


def _module(text: str, machine: Any) -> Any:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    _optimise(module, machine, "simplify_cfg", "sroa", "instruction_combine")
    return module


def _optimise(module: Any, machine: Any, *names: str) -> None:
    passes = llvm.create_new_module_pass_manager()
    for name in names:
        getattr(passes, f"add_{name}_pass")()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))
