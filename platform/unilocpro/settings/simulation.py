"""Settings of simulated users and channels."""

from typing import Literal

from pydantic import Field

from unilocpro.settings.base import Settings

MAX_USERS = 10_000_000


class Users(Settings):
    train: int = Field(1800, ge=20, le=MAX_USERS)
    test: int = Field(1800, ge=1, le=MAX_USERS)
    validation: int = Field(
        600, ge=20, le=MAX_USERS, description="Held-out users; only sweeps simulate them."
    )
    placement: Literal["random", "grid", "walks"] = Field(
        "random",
        description="A grid is for the training users alone; walks are for all, and replace the tour.",
    )
    walk_samples: int = Field(200, ge=2, description="In each walk.")
    walk_interval_s: float = Field(1.0, gt=0, le=3600, description="Between the samples of a walk.")
    grid_spacing_m: float = Field(1.0, gt=0)
    speed_m_per_s: float = Field(10.0, gt=0, description="The paper's μ.")
    speed_spread_m_per_s: float = Field(0.0, ge=0, description="The paper's σ_v.")
    crowding: float = Field(
        1.0, ge=1, le=1000, description="Unknown to the methods, users are this much denser at the east end."
    )


class Tracing(Settings):
    depth: int = Field(3, ge=0, le=8)
    rays: int = Field(100_000, ge=1000, le=1_000_000)
    diffraction: bool = True
    refraction: bool = False


class Radio(Settings):
    """The faults of the simulated base station, of which the methods are not told."""

    guard_subcarriers: int = Field(0, ge=0, description="Empty subcarriers at each end of the band.")
    dc_subcarriers: int = Field(0, ge=0, description="Empty subcarriers in the middle of the band.")
    dead_antennas: int = Field(0, ge=0, description="Antennas that hear only noise.")
    gain_error_db: float = Field(0.0, ge=0, le=20, description="The deviation of each antenna's gain.")
    phase_error_deg: float = Field(0.0, ge=0, description="The deviation of each antenna's phase.")
    delay_error_ns: float = Field(0.0, ge=0, description="The deviation of each antenna's delay.")
    cable_delay_ns: float = Field(0.0, ge=0, description="The deviation of each station's delay.")
    ripple_db: float = Field(0.0, ge=0, le=20, description="The filter's ripple, to either side.")
    droop_db: float = Field(0.0, ge=0, le=60, description="The filter's loss at the ends of the band.")
    near_field: bool = Field(False, description="Wavefronts are curved, and beams squint across the band.")


class Channel(Settings):
    snr_db: float | None = Field(
        None, ge=-60, le=200, description="For each antenna and subcarrier; null for no noise."
    )
    noise_floor: Literal["per-user", "fixed"] = Field(
        "per-user", description="With fixed, all users have the same noise, and snr_db is the median user's."
    )
    radio: Radio = Radio()
    clock_offset_ns: float = Field(
        0.0, ge=0, description="The deviation of each sample's unknown delay offset."
    )


class MapError(Settings):
    """With any of these, methods know the world only by footprints and heights that are this wrong."""

    wall_m: float = Field(0.0, ge=0, le=20, description="The deviation of each wall's place.")
    height_m: float = Field(0.0, ge=0, le=100, description="The deviation of each building's height.")
    missing_buildings: int = Field(0, ge=0, description="How many of the area's buildings the map lacks.")


class Twin(Settings):
    wall_m: float = Field(0.5, ge=0, le=20, description="How wrong you expect the map's walls to be.")
    height_m: float = Field(1.0, ge=0, le=100, description="How wrong you expect its heights to be.")
    corrections: int = Field(1, ge=0, le=5, description="Rounds of tracing the map and correcting it.")
    survey_users: int = Field(1500, ge=100, le=10_000, description="Traced in each of those rounds.")
    users: int = Field(3000, ge=100, le=20_000, description="Traced in the corrected map, to train on.")
    label_weight: float = Field(
        100.0, gt=0, description="Of the twin's positions, beside UNILocPro's losses."
    )
