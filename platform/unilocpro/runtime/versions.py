"""Whether every node of a cluster has the driver's code."""

from collections.abc import Callable
from typing import NamedTuple


class Code(NamedTuple):
    """`digest` changes with any source file."""

    version: str
    digest: str

    def __str__(self) -> str:
        return f"{self.version} (code {self.digest})"


def code_probe() -> Callable[[], tuple[str, str, str]]:
    """A function that gives its host's name, and the `Code` there; empty if the package is missing.

    Ray sends a nested function whole. It uses nothing of this package, so that a node with any other release can run it.
    """

    def probe() -> tuple[str, str, str]:
        import hashlib
        import importlib.util
        import pathlib
        import re
        import socket

        found = importlib.util.find_spec("unilocpro")
        if found is None or found.origin is None:
            return socket.gethostname(), "", ""
        start, digest = pathlib.Path(found.origin), hashlib.sha256()
        for file in sorted(start.parent.rglob("*.py"), key=lambda file: file.as_posix()):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
        named = re.search(r'^__version__ = "(.+)"', start.read_text(), re.MULTILINE)
        # The first two releases had one number, and did not name it in their source.
        return socket.gethostname(), named[1] if named else "0.1.0", digest.hexdigest()[:8]

    return probe


def mismatch(address: str, answer: tuple[str, str, str], own: Code) -> str | None:
    """What is wrong with the node that gave this `answer` to the probe."""
    host, theirs = answer[0], Code(*answer[1:])
    if theirs == own:
        return None
    has = f"has unilocpro {theirs}" if theirs.version else "does not have unilocpro"
    return (
        f"the node {host} at {address} {has}, but the driver has {own}. Install the same code on every node"
    )
