"""The C compiler: which one it is, which flags it takes, and running it."""

import os
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from dolfinx_hdg._messages import log
from dolfinx_hdg.native.processor import PROCESSOR

# These follow the flags in $CC, and so overrule them. The order matters.
FLAGS = (
    *("-O2", "-ftree-vectorize", "-fPIC"),
    *("-fno-fast-math", "-fno-unsafe-math-optimizations", "-fno-finite-math-only"),
    *("-ffp-contract=fast", "-fno-math-errno"),
    *(f"-DLANES={PROCESSOR.lanes}", f"-DREGISTERS={PROCESSOR.registers}"),
)
# Fast math links a start-up file that makes the whole process flush tiny numbers to zero.
_LINKING = ("-shared", "-lm", *["-nostartfiles"] * (sys.platform == "linux"))
_UNSAFE = ("__FAST_MATH__", "__ASSOCIATIVE_MATH__", "__RECIPROCAL_MATH__", "__FINITE_MATH_ONLY__")
_ADVICE = "Install GCC or Clang (on Debian: `apt install gcc`), or point CC at one."


class CompilerError(RuntimeError):
    """The C compiler is missing, fails or cannot be trusted."""


@dataclass(frozen=True)
class Compiler:
    """A C compiler that works, with its flags.

    Attributes:
        command: The words that start it.
        macros: All that it predefines. They give its version and target, even through a wrapper.
    """

    command: tuple[str, ...]
    macros: str

    def compile(self, source: str) -> bytes:
        """A shared library. The source may include the headers beside this file."""
        with tempfile.TemporaryDirectory() as scratch:
            code, library = Path(scratch, "kernel.c"), Path(scratch, "kernel.so")
            code.write_text(source, encoding="utf-8")
            files = [f"-I{Path(__file__).parent}", str(code), "-o", str(library)]
            _run([*self.command, *files, *_LINKING])
            return library.read_bytes()


def find_compiler() -> Compiler:
    """The compiler that $CC names, with the best of the processor's flags that it accepts."""
    found = _examine(os.environ.get("CC", "").strip() or "cc")
    if isinstance(found, str):
        raise CompilerError(found)
    return found


@cache
def _examine(name: str) -> Compiler | str:
    """The compiler, or what is wrong with it, so that a process asks only once."""
    for target in (*PROCESSOR.targets, ()):
        command = (*shlex.split(name), *FLAGS, *target)
        try:
            macros = _run([*command, "-dM", "-E", "-include", "math.h", "-x", "c", os.devnull])
        except CompilerError as error:
            fault = str(error)
            continue
        if any(f"#define {macro} 1\n" in macros for macro in _UNSAFE):
            return (
                f"The C compiler `{name}` uses fast math even when told not to, which would spoil "
                "the results. Point CC at a compiler that adds no such flag, as in CC=gcc."
            )
        if PROCESSOR.targets and target != PROCESSOR.targets[0]:
            rejected, used = " ".join(PROCESSOR.targets[0]), " ".join(target) or "its own target"
            log.info("The C compiler `%s` rejects %s, and is used with %s.", name, rejected, used)
        return Compiler(command, "\n".join(sorted(macros.splitlines())))
    return fault


def _run(command: list[str]) -> str:
    try:
        result = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
    except OSError as error:
        raise CompilerError(
            f"dolfinx_hdg needs a C compiler and cannot run `{command[0]}`. {_ADVICE}"
        ) from error
    if result.returncode:
        raise CompilerError(
            f"The C compiler `{command[0]}` failed. {_ADVICE}\n{result.stderr[-2000:]}"
        )
    return result.stdout
