"""The one guard that every write to a user's place goes through."""

import os
import tempfile
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from unilocpro.errors import UserError
from unilocpro.formats.failures import writing

Recogniser = Callable[[bytes], bool]

# Endings that promise a format. Any other, such as `.txt` or `.out`, promises none and gets the usual one.
_FORMAT_ENDINGS = frozenset(
    """.7z .arrow .bz2 .csv .db .doc .docx .dxf .feather .geojson .gif .gml .gpkg .gpx .gz .h5 .hdf5 .htm .html .jpeg
    .jpg .json .jsonl .kml .kmz .mat .md .nc .ndjson .npy .npz .ods .odt .orc .parquet .pdf .pickle .pkl .png .pq .pptx
    .shp .sqlite .svg .tar .tex .tif .tiff .tsv .xls .xlsb .xlsm .xlsx .xml .xz .yaml .yml .zip .zst""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Destination:
    """A file that a user asked for. It is judged where it really lies, after every link and `..`.

    Args:
        is_ours: Whether a file's content is an earlier output, which may be replaced. None lets nothing be replaced.
        inputs: The files that the command reads.
        endings: Those of the formats that can be written, if the name is the user's choice.
    """

    path: Path
    is_ours: Recogniser | None = None
    inputs: Sequence[Path] = ()
    endings: Sequence[str] = ()

    @property
    def place(self) -> Path:
        return self.path if self._is_stream else Path(os.path.realpath(self.path))

    def check(self) -> None:
        """Refuse now whatever `write` would refuse after the work. Leaves nothing behind."""
        with writing(self.path):
            if self._is_stream:
                return
            place = self.place
            if place.is_dir():
                raise UserError(f"cannot write {self.path}: it is a folder; give a file's name")
            if os.path.lexists(place):
                self._check_replaceable(place)
            self._check_ending()
            tempfile.TemporaryFile(dir=next(parent for parent in place.parents if parent.exists())).close()

    def write(self, fill: Callable[[Path], object]) -> None:
        """Let `fill` make the file under another name with the same ending, so that it appears whole or not at all."""
        self.check()
        with writing(self.path):
            place = self.place
            if self._is_stream:
                fill(place)
                return
            place.parent.mkdir(parents=True, exist_ok=True)
            unfinished = place.with_name(f".{uuid.uuid4().hex}.partial{self.path.suffix[:16]}")
            try:
                fill(unfinished)
                unfinished.replace(place)
            finally:
                unfinished.unlink(missing_ok=True)

    def write_text(self, text: str) -> None:
        self.write(lambda path: path.write_text(text, encoding="utf-8"))

    @property
    def _is_stream(self) -> bool:
        """A pipe or a device such as /dev/stdout must be written to, never replaced."""
        return self.path.is_fifo() or self.path.is_char_device()

    def _check_replaceable(self, place: Path) -> None:
        if any(given.is_file() and place.samefile(given) for given in self.inputs):
            raise UserError(
                f"{self.path} is one of the inputs, and would be overwritten; choose another --out"
            )
        if self.is_ours is None:
            raise UserError(
                f"{self.path} exists, and this command replaces nothing; move it, or choose another --out"
            )
        if not place.is_file() or (place.stat().st_size and not self.is_ours(place.read_bytes())):
            raise foreign_file(self.path)
        if not os.access(place, os.W_OK):
            raise UserError(f"cannot write {self.path}: it is read-only")

    def _check_ending(self) -> None:
        ending = self.path.suffix.lower()
        if self.endings and ending in _FORMAT_ENDINGS and ending not in self.endings:
            raise UserError(
                f"cannot write {self.path}: {ending} is not a format that this command writes; "
                f"end the name with one of {', '.join(self.endings)}"
            )


def foreign_file(path: object) -> UserError:
    return UserError(
        f"{path} exists and is not as UNILocPro writes it, so it is kept; move it, or choose another --out"
    )
