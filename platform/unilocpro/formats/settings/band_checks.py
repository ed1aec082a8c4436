"""Whether a site's band can be a radio's. The usual slips are kHz for Hz, and the bandwidth for the spacing."""

from unilocpro.errors import UserError
from unilocpro.settings.site import Site

# The long random-access preambles of LTE and NR, and one carrier of NB-IoT.
_NARROWEST_SPACING_HZ, _NARROWEST_BAND_HZ = 1250.0, 180e3
# The widest of IEEE 802.15.4's UWB channels for its carrier is 1331.2 MHz at 3993.6 MHz, which is a third. A sounder
# may be wider, so this only warns.
_WIDEST_SHARE_OF_CARRIER = 0.35
# Channels of Wi-Fi, LTE and NR are multiples of this. The widest spacing, IEEE 802.11ad's, is 5.16 MHz.
_CHANNEL_STEP_HZ = 5e6


def check_band(site: Site) -> None:
    """Refuse a band that cannot exist."""
    if _bandwidth_hz(site) >= 2 * site.carrier_hz:
        raise UserError(
            f"{_band(site)}, which would reach below 0 Hz from a carrier_hz of {_hertz(site.carrier_hz)}. "
            f"Both are in Hz. {_if_bandwidth(site)}"
        )


def band_warning(site: Site, longest_path_m: float) -> str | None:
    """The first thing that speaks against the band, on a site whose direct paths are up to `longest_path_m` long."""
    spacing_hz, bandwidth_hz = site.subcarrier_spacing_hz, _bandwidth_hz(site)
    if spacing_hz < _NARROWEST_SPACING_HZ or bandwidth_hz < _NARROWEST_BAND_HZ:
        return (
            f"{_band(site)}, which resolves paths only {site.delay_bin_m:,.0f} m apart. The spacing is in Hz: "
            f"for {spacing_hz:g} kHz, write {spacing_hz:g}e3"
        )
    if bandwidth_hz > _WIDEST_SHARE_OF_CARRIER * site.carrier_hz:
        return (
            f"{_band(site)}, which is {bandwidth_hz / site.carrier_hz:.0%} of the carrier_hz of "
            f"{_hertz(site.carrier_hz)}. {_if_bandwidth(site)}"
        )
    repeats = f"subcarrier_spacing_hz is {_hertz(spacing_hz)}, so delays repeat every {site.unambiguous_range_m:,.0f} m"
    if spacing_hz > _CHANNEL_STEP_HZ and spacing_hz % _CHANNEL_STEP_HZ == 0:
        return f"{repeats}, and that is the width of a whole channel. {_if_bandwidth(site)}"
    if longest_path_m > site.unambiguous_range_m:
        return (
            f"{repeats}, but the site needs {longest_path_m:,.0f} m, and users further off will seem too near. "
            "Check the spacing, the stations' positions and the map's region"
        )
    return None


def _bandwidth_hz(site: Site) -> float:
    return site.subcarrier_span * site.subcarrier_spacing_hz


def _band(site: Site) -> str:
    return (
        f"subcarrier_spacing_hz is {_hertz(site.subcarrier_spacing_hz)}, so {site.subcarrier_span} subcarriers "
        f"span {_hertz(_bandwidth_hz(site))}"
    )


def _if_bandwidth(site: Site) -> str:
    return (
        "The spacing is the step from one subcarrier to the next: if you gave the bandwidth, it is about "
        f"{site.subcarrier_spacing_hz / site.subcarrier_span:.0f}"
    )


def _hertz(frequency_hz: float) -> str:
    for prefix, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if frequency_hz >= size:
            return f"{frequency_hz / size:.4g} {prefix}Hz"
    return f"{frequency_hz:.4g} Hz"
