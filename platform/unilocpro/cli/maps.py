"""`inspect`'s account of a site's map."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from unilocpro.cli.console import Console
from unilocpro.formats.maps.checks import map_findings, map_notes, understood_map
from unilocpro.formats.maps.reading import picture_of
from unilocpro.formats.maps.terrain_file import terrain_findings
from unilocpro.maps.surroundings import MapFile
from unilocpro.settings.site import Site

if TYPE_CHECKING:
    from unilocpro.reporting.map_view import MapView


@dataclass(frozen=True)
class InspectedMap:
    site: Site
    drawn: MapFile
    findings: list[str]

    @classmethod
    def told(cls, site: Site | None) -> Self | None:
        """Prints what the map holds, and what was guessed or left out."""
        if site is None:
            return None
        drawn = understood_map(site)
        findings = [*(map_findings(drawn, site) if drawn else ()), *terrain_findings(site)]
        if findings:
            print("\n- ".join(findings), flush=True)
        for note in map_notes(site):
            Console().note(note)
        return cls(site, drawn or MapFile((), np.zeros(0), None, None, None), findings) if findings else None

    def view(self) -> "MapView":
        from unilocpro.reporting.map_view import MapView

        findings = [*self.findings, *self.drawn.notes]
        return MapView.of(self.drawn, self.site, findings, picture_of(self.site))
