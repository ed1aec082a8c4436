"""What every CSI reader declares, and what it returns."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from unilocpro.arrays import Complexes, Floats
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site


@dataclass(frozen=True)
class CsiSource:
    """Samples of CSI that can be read in any order, a few at a time. Use it as a context manager.

    Attributes:
        read_range: Called with 0 <= start < stop <= samples.
        absolute_delays: Whether delays are times of flight.
        notes: What the user should be told, the side table's notes included.
        warnings: What speaks against any result from these samples.
        sample_ids: The numbers that a table of readings gives its samples, by which a side table may name them.
    """

    samples: int
    read_range: Callable[[int, int], Complexes]
    side: SideTable = field(default_factory=SideTable)
    absolute_delays: bool = True
    notes: tuple[str, ...] = ()
    open_files: ExitStack = field(default_factory=ExitStack)
    warnings: tuple[str, ...] = ()
    sample_ids: Floats | None = None

    def __len__(self) -> int:
        return self.samples

    def read(self, start: int, stop: int) -> Complexes:
        """The samples `[start:stop]` as a C-contiguous array [n, antennas, subcarriers], which must not be changed.

        The type is complex64 where that holds the stored values exactly, else complex128. For a site of readings, the
        array is the one that `radio.readings` describes.
        """
        start, stop, _ = slice(start, stop).indices(self.samples)
        return self.read_range(start, stop) if start < stop else self.read_range(0, 1)[:0]

    def close(self) -> None:
        self.open_files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@dataclass(frozen=True)
class Format:
    """How to recognise and open one kind of source.

    Attributes:
        flags: Which of the flags that say where its values are, such as `--key` and `--axes`, mean something to it.
        suffixes: Tried when no format recognises the content, so that a damaged file is refused as such.
        shapes: Those of the arrays that a source holds, for reading it without a site.
        neighbours: The files that it may read beside the one file that it is given.
        several_stations: False for a list of paths, which were traced from one place.
        describes: The keys of a site that the source itself knows.
    """

    recognises: Callable[[Path], bool]
    open: Callable[[Path, Site, ImportOptions, ExitStack], CsiSource]
    flags: str = ""
    suffixes: str = ""
    shapes: Callable[[Path, ImportOptions, ExitStack], list[tuple[int, ...]]] | None = None
    neighbours: Callable[[Path], Iterable[Path]] = lambda path: ()
    several_stations: bool = True
    describes: Callable[[Path, ImportOptions], dict[str, Any]] = lambda path, options: {}


def head_of(path: Path, size: int = 16) -> bytes:
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(size)
