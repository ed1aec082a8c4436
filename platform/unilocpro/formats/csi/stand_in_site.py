"""A site made from a file's shape alone, so that CSI can be looked at before anyone has described it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from unilocpro.errors import UserError
from unilocpro.formats.csi.dataset import dataset_site
from unilocpro.formats.csi.opening import FORMATS, completed, format_of, open_csi
from unilocpro.settings.importing import ImportOptions
from unilocpro.settings.site import Site

# So high that no beam squints, since the true carrier is unknown.
_CARRIER_HZ, _SPACING_HZ = 1e15, 1e6
_BAND = ("subcarrier_spacing_hz", "subcarrier_indices")
# An axis longer than this counts samples, wherever it stands.
_MOST_SUBCARRIERS = 2**14


def own_site(path: Path, options: ImportOptions) -> Site | None:
    """The site that a recording describes in full, if it does."""
    known = {} if options.antennas else completed({}, path, options)
    whole = known.keys() >= {"base_stations", "carrier_hz", "subcarrier_spacing_hz"}
    return Site.parse(known, str(path)) if whole else dataset_site(path)


def stand_in_stations(path: Path, sites: Sequence[Site]) -> Site:
    """One site for the list at `path`, from those of its files."""
    if len(set(counts := [site.subcarriers for site in sites])) > 1:
        raise UserError(
            f"{path}: the files seem to hold {', '.join(map(str, counts))} subcarriers, but the stations must share "
            "one band; if an axis is misread, give that file its axes"
        )
    return sites[0].with_stations([own for site in sites for own in site.stations])


def stand_in_site(
    path: Path, options: ImportOptions, *, most_samples: bool = False, listed: bool = False
) -> Site:
    """A linear array whose counts let the file be read.

    Of the readings that fit, samples come first, or with `most_samples` they are the longest axis. A file that is
    `listed` as a station's and has two axes holds the samples of one antenna, rather than one sample of an array.
    """
    name = format_of(path, options)
    if (shapes_in := FORMATS[name].shapes) is None:
        raise UserError(
            f"{path} ({name}) lists paths, which become CSI only for an array and a band; give --site"
        )
    with ExitStack() as open_files:
        shapes = shapes_in(path, options, open_files)
    known = FORMATS[name].describes(path, options)
    refusal, one_sample = None, None
    for shape in sorted(shapes, key=lambda shape: -len(shape)):
        counts = list(_counts(shape))
        if most_samples or max(shape, default=0) > _MOST_SUBCARRIERS:
            # The longest axis is left for the samples. Unless that is the first, the next longest is the subcarriers.
            counts.sort(key=lambda pair: (max(shape) in pair, pair[0] > pair[1] and shape[0] != max(shape)))
        lone = [(1, size) for size in reversed(shape) if size >= 4]
        for antennas, subcarriers in counts + (sorted(lone) if most_samples else lone):
            station = {"position": (0, 0, 1.5), "antennas": antennas, "axis": (1, 0, 0), "facing": (0, 1, 0)}
            band = {
                "carrier_hz": _CARRIER_HZ,
                "subcarrier_spacing_hz": _SPACING_HZ,
                "subcarriers": subcarriers,
            }
            # A file that knows its band is a real radio's, whose clock is its own.
            clock = {"clock": "shared"} if "subcarrier_indices" in known else {}
            try:
                site = Site.parse(
                    band
                    | {key: known[key] for key in _BAND if key in known}
                    | clock
                    | {"base_station": station},
                    str(path),
                )
                with open_csi(path, site, options) as source:
                    if len(source) > 1 or not listed:
                        return site
                one_sample = one_sample or site
            except UserError as error:
                refusal = refusal or error
    if one_sample:
        return one_sample
    raise refusal or UserError(f"{path} holds no array with an axis of antennas and one of subcarriers")


def _counts(shape: tuple[int, ...]) -> Iterator[tuple[int, int]]:
    sizes = [size for size in shape if size > 1]
    for last in range(len(sizes) - 1, -1, -1):
        for other in range(len(sizes) - 1, -1, -1):
            if other != last and sizes[last] >= 4:
                yield sizes[other], sizes[last]
