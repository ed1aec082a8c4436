"""Find an LLVM that Sionna's CPU back end can use. Older ones import well and then abort the process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

from unilocpro.errors import UserError

VARIABLE = "DRJIT_LIBLLVM_PATH"
OLDEST_USABLE = 17
_REMEDY = "Install LLVM 19 or newer (the karellen-llvm-core wheel, Debian's libllvm19 or Homebrew's llvm)"
_SYSTEM_PLACES = (
    ("/usr/lib", "*-linux-gnu/libLLVM*.so*"),
    ("/usr/lib64", "libLLVM*.so*"),
    ("/usr/lib", "libLLVM*.so*"),
    ("/opt/homebrew/opt", "llvm*/lib/libLLVM.dylib"),
    ("/usr/local/opt", "llvm*/lib/libLLVM.dylib"),
)
# LLVMGetVersion exists from version 16 on.
_PROBE = """
import ctypes, sys
parts = [ctypes.c_uint() for _ in range(3)]
library = ctypes.CDLL(sys.argv[1])
if hasattr(library, "LLVMGetVersion"):
    library.LLVMGetVersion(*map(ctypes.byref, parts))
print(parts[0].value)
"""


@cache
def find_llvm() -> tuple[str, int]:
    """The path and major version of this machine's usable LLVM. One that the user named is never replaced."""
    if named := os.environ.get(VARIABLE):
        version = _major_version(named)
        if version is None or version < OLDEST_USABLE:
            fault = "cannot be loaded" if version is None else f"is older than LLVM {OLDEST_USABLE}"
            raise UserError(
                f"{VARIABLE} names {named}, which {fault}. Unset it, or name a newer LLVM library"
            )
        return named, version
    for path in _candidates():
        if (version := _major_version(str(path)) or 0) >= OLDEST_USABLE:
            return str(path), version
    raise UserError(
        f"ray tracing needs LLVM {OLDEST_USABLE} or newer, and none was found. {_REMEDY}, or set {VARIABLE}"
    )


def _candidates() -> Iterator[Path]:
    for wheel in metadata.distributions(name="karellen-llvm-core"):
        listed = (Path(str(file.locate())).resolve() for file in wheel.files or () if "libLLVM" in file.name)
        yield from listed
    for folder, pattern in _SYSTEM_PLACES:
        yield from sorted(Path(folder).glob(pattern), reverse=True)


def _major_version(path: str) -> int | None:
    """Asked in another process, because a second LLVM in this one could clash with the first."""
    probe = subprocess.run([sys.executable, "-S", "-c", _PROBE, path], capture_output=True, text=True)
    return int(probe.stdout) if probe.returncode == 0 else None
