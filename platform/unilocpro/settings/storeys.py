"""The storeys of a floor plan. They are part of the site, so that a stored model needs no map."""

from pydantic import Field

from unilocpro.settings.base import Settings


class Storey(Settings):
    level: float = Field(description="Its number in the plan.")
    elevation_m: float = Field(description="The z of its floor.")
    floor: str = Field(
        description="Where users can be on it, in well-known text. It is empty if it has no rooms."
    )
    stairs: str = Field(description="Where users can go to the storey above, in well-known text.")
