"""`inspect`'s account of a site's map."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from unilocpro.cli.console import Console
from unilocpro.formats.maps.checks import map_findings, map_notes, understood_map
from unilocpro.formats.maps.reading import picture_of
from unilocpro.maps.surroundings import MapFile
from unilocpro.settings.site import Site

if TYPE_CHECKING:
    from unilocpro.reporting.map_view import MapView


@dataclass(frozen=True)
class InspectedMap:
    site: Site
    drawn: MapFile

    @classmethod
    def told(cls, site: Site | None) -> Self | None:
        """Prints what the map holds, and what was guessed or left out."""
        if site is None:
            return None
        if drawn := understood_map(site):
            print("\n- ".join(map_findings(drawn, site)), flush=True)
        for note in map_notes(site):
            Console().note(note)
        return cls(site, drawn) if drawn else None

    def view(self) -> "MapView":
        from unilocpro.reporting.map_view import MapView

        findings = [*map_findings(self.drawn, self.site), *self.drawn.notes]
        return MapView.of(self.drawn, self.site, findings, picture_of(self.site))
