"""The YAML list that names a file for each station, and how each of them is to be read."""

from pathlib import Path

from unilocpro.errors import UserError
from unilocpro.formats.settings.yaml_files import read_yaml
from unilocpro.settings.importing import Data, ImportOptions, StationFiles

# These say how to find the values in a file. The other options act on the joined recording.
FLAGS_OF_EACH_FILE = ("key", "axes", "dtype", "shape", "antennas", "offsets", "time_format")


def is_list(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml") and path.is_file()


def listed_files(path: Path, options: ImportOptions | None = None) -> list[Data]:
    """With their paths made absolute. An entry takes each of `FLAGS_OF_EACH_FILE` from `options` unless it has its own."""
    listed = []
    shared = options.model_dump(include=set(FLAGS_OF_EACH_FILE), exclude_none=True) if options else {}
    for one in StationFiles.parse(read_yaml(path), str(path)).stations:
        named = {key: getattr(one, key) for key in ("file", "table", "offsets") if getattr(one, key)}
        paths = {key: path.parent / Path(name.replace("\\", "/")).expanduser() for key, name in named.items()}
        if is_list(paths["file"]) or one.format == "stations":
            raise UserError(f"{path} names {one.file}, which is a list again; name each station's CSI")
        taken = {key: value for key, value in shared.items() if getattr(one, key) is None}
        listed.append(one.model_copy(update=taken | {key: str(file) for key, file in paths.items()}))
    return listed


def read_alone(one: Data, options: ImportOptions) -> Data:
    """How to read one of the `listed_files` so that it gives what it does in a recording opened with `options`."""
    return one.model_copy(
        update={
            "conjugate": one.conjugate != options.conjugate,
            "fft_order": one.fft_order != options.fft_order,
            "relative_delays": one.relative_delays or options.relative_delays,
            "delay_offset_s": one.delay_offset_s * (-1 if options.conjugate else 1) + options.delay_offset_s,
        }
    )
