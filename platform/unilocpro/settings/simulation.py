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
    placement: Literal["random", "grid"] = Field("random", description="Of the training users.")
    grid_spacing_m: float = Field(1.0, gt=0)
    speed_m_per_s: float = Field(10.0, gt=0, description="The paper's μ.")
    speed_spread_m_per_s: float = Field(0.0, ge=0, description="The paper's σ_v.")


class Tracing(Settings):
    depth: int = Field(3, ge=0, le=8)
    rays: int = Field(100_000, ge=1000, le=1_000_000)
    diffraction: bool = True
    refraction: bool = False


class Channel(Settings):
    snr_db: float | None = Field(
        None, ge=-60, le=200, description="For each antenna and subcarrier; null for no noise."
    )
