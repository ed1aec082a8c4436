"""Settings of simulated users and channels."""

from typing import Literal

from pydantic import Field

from unilocpro.settings.base import Settings

MAX_USERS = 10_000_000
MAX_TWIN_USERS = 20_000


class Users(Settings):
    train: int = Field(
        1800,
        ge=20,
        le=MAX_USERS,
        description="How many users are simulated to train on. More are slower to trace, and usually more "
        "accurate.",
    )
    test: int = Field(
        1800,
        ge=1,
        le=MAX_USERS,
        description="How many other users are simulated to score on. Raise it for steadier figures.",
    )
    validation: int = Field(
        600,
        ge=20,
        le=MAX_USERS,
        description="How many more are simulated for a sweep to score its trials on. Raise it if trials "
        "differ by less than their noise.",
    )
    placement: Literal["random", "grid", "walks"] = Field(
        "random",
        description="`random` users are joined by one short tour, as in the paper. Choose `walks` for "
        "people who stop and turn, or `grid` to put the training users on a grid.",
    )
    walk_samples: int = Field(
        200,
        ge=2,
        description="The samples in each walk, with `placement: walks`. Fewer give more walks, which cover "
        "the site better.",
    )
    walk_interval_s: float = Field(
        1.0, gt=0, le=3600, description="The time between the samples of a walk. Set it to your recording's."
    )
    grid_spacing_m: float = Field(
        1.0,
        gt=0,
        description="The spacing of the training users, with `placement: grid`. Set it to that of the "
        "survey that you would make.",
    )
    speed_m_per_s: float = Field(
        10.0, gt=0, description="The users' mean speed (the paper's μ). Pedestrians have about 1.3."
    )
    speed_spread_m_per_s: float = Field(
        0.0,
        ge=0,
        description="The standard deviation of their speed (the paper's σ_v). At 0 the timestamps are exact"
        " odometry, so raise it for a fair test.",
    )
    crowding: float = Field(
        1.0,
        ge=1,
        le=1000,
        description="Users are this much denser at the east end, and the methods are not told. Raise it to "
        "test them on uneven users.",
    )


class Tracing(Settings):
    depth: int = Field(
        3,
        ge=0,
        le=8,
        description="The most reflections and diffractions on one path. Raise it if many users get no path.",
    )
    rays: int = Field(
        100_000,
        ge=1000,
        le=1_000_000,
        description="How many rays are launched to find paths. Raise it in a large or detailed scene, at a "
        "cost in time.",
    )
    diffraction: bool = Field(
        True,
        description="Let paths bend round edges. Without that most hidden users get no path, so turn it off"
        " only in rooms.",
    )
    refraction: bool = Field(
        False,
        description="Let paths pass through walls. Turn it on for thin walls; a scene's buildings are "
        "hollow, so outdoors it makes every user look like LoS.",
    )


class Radio(Settings):
    """The faults of the simulated base station, of which the methods are not told."""

    guard_subcarriers: int = Field(
        0,
        ge=0,
        description="Empty subcarriers at each end of the band. Wi-Fi and 5G leave about a twentieth empty.",
    )
    dc_subcarriers: int = Field(
        0, ge=0, description="Empty subcarriers in the middle of the band. Wi-Fi has 1 to 3."
    )
    dead_antennas: int = Field(
        0, ge=0, description="How many antennas hear only noise. Set it to try a damaged array."
    )
    gain_error_db: float = Field(
        0.0, ge=0, le=20, description="The standard deviation of each antenna's gain. About 1 is usual."
    )
    phase_error_deg: float = Field(
        0.0,
        ge=0,
        description="The standard deviation of each antenna's phase. Use about 10 for a calibrated array, "
        "and 180 for one that is not.",
    )
    delay_error_ns: float = Field(
        0.0,
        ge=0,
        description="The standard deviation of each antenna's delay. Set it for cables of unequal length "
        "within an array.",
    )
    cable_delay_ns: float = Field(
        0.0,
        ge=0,
        description="The standard deviation of each station's delay. Set it, with the site's `calibrated: "
        "false`, for stations that nobody has measured.",
    )
    ripple_db: float = Field(
        0.0,
        ge=0,
        le=20,
        description="How far the receive filter's gain swings to either side. Set it from your radio's data"
        " sheet.",
    )
    droop_db: float = Field(
        0.0,
        ge=0,
        le=60,
        description="The filter's loss at the ends of the band. Set it from your radio's data sheet.",
    )
    near_field: bool = Field(
        False,
        description="Make wavefronts curve across the array, and beams squint across the band. Turn it on "
        "for long arrays and near users.",
    )
    image_db: float | None = Field(
        None,
        le=-6,
        description="The level of the image that an I/Q imbalance adds. Direct conversion has about -30.",
    )
    restarts: int = Field(
        0,
        ge=0,
        le=1000,
        description="How often the radio restarts among the samples, and each antenna's phase turns.",
    )
    turning_share: float = Field(
        0.0,
        ge=0,
        le=1,
        description="The share of the samples in which each antenna's phase turns anew, as on an Intel 5300.",
    )
    turn_deg: Literal[0, 90, 180] = Field(
        90, description="Those turns are multiples of this angle. With 0 they are of any size."
    )
    timing_advance_m: float | None = Field(
        None,
        gt=0,
        description="The step of a timing advance, which is taken off all paths as often as leaves the nearest station "
        "a whole step. One way at 30 kHz it is 39.04.",
    )
    first_path_ns: float | None = Field(
        None,
        ge=0,
        description="Each station puts its first arrival at this delay, as a DW1000 does at about 745.",
    )
    hopping_subbands: int = Field(
        1,
        ge=1,
        description="Each sample sounds only one of this many parts of the band, as hopping SRS does, and has "
        "zeros in the others.",
    )
    stitched_subbands: int = Field(
        1,
        ge=1,
        description="Each sample is put together from this many parts of the band, each with a phase of its own.",
    )
    narrow_share: float = Field(
        0.0, ge=0, le=1, description="The share of the samples that cover only the lower half of the band."
    )
    missed_share: float = Field(
        0.0, ge=0, lt=1, description="The chance that an antenna misses a sample, and has zeros for it."
    )


class Channel(Settings):
    snr_db: float | None = Field(
        None,
        ge=-60,
        le=200,
        description="The signal-to-noise ratio at each antenna and subcarrier. Null adds no noise, so set "
        "it for a fair test.",
    )
    noise_floor: Literal["per-user", "fixed"] = Field(
        "per-user",
        description="With `per-user`, every user has that ratio. With `fixed`, only the median user has it "
        "and hidden users are far noisier, as on a real radio.",
    )
    radio: Radio = Radio()
    clock_offset_ns: float = Field(
        0.0,
        ge=0,
        description="The standard deviation of an unknown delay that is added to each sample. Set it, with "
        "the site's `clock`, for users who are not synchronised.",
    )


class MapError(Settings):
    """With any of these, methods know the world only by footprints and heights that are this wrong."""

    wall_m: float = Field(
        0.0,
        ge=0,
        le=20,
        description="The standard deviation by which each wall is misplaced in the methods' map. Try 0.5 "
        "for a good public map.",
    )
    height_m: float = Field(
        0.0,
        ge=0,
        le=100,
        description="The standard deviation by which each building's height is wrong there. Try 3 where "
        "heights are guessed from storeys.",
    )
    missing_buildings: int = Field(
        0, ge=0, description="How many of the area's buildings that map lacks. Set it to try an outdated map."
    )


class Twin(Settings):
    wall_m: float = Field(
        0.5,
        ge=0,
        le=20,
        description="How wrong you expect the map's walls to be. The twin corrects errors up to about twice"
        " this, so raise it for a rough map.",
    )
    height_m: float = Field(
        1.0,
        ge=0,
        le=100,
        description="How wrong you expect the map's heights to be. Raise it if they are guesses.",
    )
    corrections: int = Field(
        1,
        ge=0,
        le=5,
        description="Rounds of tracing the map and correcting it. Use 0 for an exact map, and 2 for a very "
        "rough one.",
    )
    survey_users: int = Field(
        1500,
        ge=100,
        le=10_000,
        description="How many users are traced in each of those rounds. Raise it with the site's area.",
    )
    users: int = Field(
        3000,
        ge=100,
        le=MAX_TWIN_USERS,
        description="How many users are traced in the corrected map, to train on. Raise it with the site's "
        "area; tracing them takes most of the twin's time.",
    )
    label_weight: float = Field(
        100.0,
        gt=0,
        description="How much the twin's positions count beside UNILocPro's losses. Lower it if the map may"
        " lack a building.",
    )
