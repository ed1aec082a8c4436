"""Arrays from other tools that have nearly the shape of CSI, and what to tell their owners."""

from unilocpro.formats.csi.containers.stored import StoredArray

SIONNA_CIR = (
    "looks like the path coefficients of Sionna's cir, not a frequency response; save "
    "paths.cfr(frequencies, normalize_delays=False, out_type='numpy') instead"
)
_SYMBOLS_IN_A_SLOT = 14


def is_sionna_cir(shape: tuple[int, ...], csi_shape: tuple[int, int]) -> bool:
    """[rx, rx_ant, tx, tx_ant, paths, time], perhaps after an axis for the batch or the two parts."""
    antennas, subcarriers = csi_shape
    return len(shape) in (6, 7) and antennas in (shape[-5], shape[-3]) and subcarriers not in shape


def path_coefficients(arrays: dict[str, StoredArray]) -> set[str]:
    """The arrays that were saved beside the delays of their paths, as `cir` returns them."""
    delays = [
        array.shape for key, array in arrays.items() if key.rpartition("/")[2].lower().startswith("tau")
    ]
    return {
        key
        for key, array in arrays.items()
        if len(array.shape) >= 6
        and any(shape[-1:] == array.shape[-2:-1] != array.shape[-1:] for shape in delays)
    }


def resource_grid_advice(array: StoredArray, csi_shape: tuple[int, int]) -> str | None:
    """For nrChannelEstimate's [subcarriers, symbols, antennas], whose symbols all show one user in one slot."""
    antennas, subcarriers = csi_shape
    grid, shape = (subcarriers, _SYMBOLS_IN_A_SLOT, antennas), array.shape
    start = next((start for start in (0, 1) if shape[start : start + 3] == grid), None)
    if start is None or not array.is_complex:
        return None
    before, after = ["sample"] * start, ["sample"] * (len(shape) - start - 3)
    if len(after) + start > 1:
        after[0] = "0"
    one, every = (",".join([*before, "subcarrier", symbol, "antenna", *after]) for symbol in ("0", "sample"))
    return (
        f"like the subcarriers x {_SYMBOLS_IN_A_SLOT} symbols x antennas of MATLAB's nrChannelEstimate; give "
        f"--axes {one} for one sample a slot (a number takes that symbol or transmit port), "
        f"or --axes {every} if the {_SYMBOLS_IN_A_SLOT} are separate samples"
    )
