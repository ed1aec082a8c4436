"""The earlier name of `reading.read_map`."""

from unilocpro.formats.maps.reading import read_map as read_geojson

__all__ = ["read_geojson"]
