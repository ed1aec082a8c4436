"""How to read a user's CSI file."""

import os
from typing import Any, Literal

from pydantic import Field, field_validator

from unilocpro.settings.base import Settings


class ImportOptions(Settings):
    format: str | None = Field(
        None,
        description="npy, npz, hdf5, mat, raw, deepmimo, insite, kuleuven, dichasus, intel, atheros, nexmon, esp32, "
        "picoscenes, feitcsi, stations, readings or dataset. Default: detect.",
    )
    key: str | None = Field(
        None,
        description="The array to read from a file with several, DeepMIMO's t001_tx000_r000, or Nexmon's chip.",
    )
    axes: str | None = Field(
        None,
        description="The axes in order, such as sample,antenna,subcarrier. Also: board, row, column, complex, "
        "and tap for an impulse response.",
    )
    dtype: str | None = Field(
        None,
        description="A raw dump: the type of each real and imaginary part, such as int16, float32 or int16_be.",
    )
    shape: str | None = Field(
        None,
        description="A raw dump: its axes' lengths, such as -1,4,128, where -1 takes what is left. Default: samples, "
        "the site's antennas and its subcarriers.",
    )
    antennas: str | None = Field(
        None, description="DICHASUS: the file's antennas that form the site's array, in order, as 6,2,16,18."
    )
    offsets: str | None = Field(
        None, description="DICHASUS: its file of offsets. Default: the one beside it."
    )
    conjugate: bool = Field(
        False, description="Set it if the CSI has the opposite sign of phase, exp(+2jπ f delay)."
    )
    fft_order: bool = Field(
        False, description="Set it if the subcarriers start at the carrier, as an FFT gives them."
    )
    delay_offset_s: float = Field(
        0.0, description="A known delay, such as a cable's, to subtract from every path's."
    )
    relative_delays: bool = Field(
        False, description="Set it if the delays are not times of flight, and so give no range."
    )
    true_los_as_flag: bool = Field(
        False, description="Give the methods a ray tracer's true LoS as their LoS flag, as the paper does."
    )
    table: str | None = Field(
        None, description="A CSV or Parquet table of times, trajectories, LoS flags or true positions."
    )
    time_format: str | None = Field(
        None,
        description="How the table's times are written, if several spellings fit: a unit such as ms or days, an order "
        "such as dmy, digits such as hhmmssfff, or overnight. Default: detect.",
    )

    @field_validator("shape", mode="before")
    @classmethod
    def _lengths_may_be_a_list(cls, value: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else value

    @field_validator("table", "offsets", "file", mode="before", check_fields=False)
    @classmethod
    def _a_path_is_its_name(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value


class Data(ImportOptions):
    file: str = Field(description="CSI in any supported format, a table of readings, or an imported dataset.")


class StationFiles(Settings):
    """A recording with one file for each of the site's stations, in their order."""

    version: Literal[1] = 1
    stations: tuple[Data, ...] = Field(min_length=1)

    @field_validator("stations", mode="before")
    @classmethod
    def _a_name_is_a_file(cls, value: Any) -> Any:
        names = [name.strip() for name in value.split(",")] if isinstance(value, str) else value
        return (
            [{"file": one} if isinstance(one, str) else one for one in names]
            if isinstance(names, list)
            else names
        )
