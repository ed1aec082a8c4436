import numpy as np
import pytest
import yaml

from unilocpro.formats.csi.opening import open_csi
from unilocpro.formats.tables.side_table import SideTable
from unilocpro.settings.importing import ImportOptions
from walkers import Walker


def logs(folder, walker, times, rows):
    for number, (antennas, time_s, own) in enumerate(zip(walker.site.antenna_rows, times, rows, strict=True)):
        np.save(folder / f"{number}.npy", walker.csi[own, antennas])
        np.savetxt(folder / f"{number}.csv", time_s[own], "%.3f", header="time_s", comments="")
    listed = [{"file": f"{number}.npy", "table": f"{number}.csv"} for number in range(len(times))]
    (folder / "logs.yaml").write_text(yaml.safe_dump({"stations": listed}))
    return open_csi(folder / "logs.yaml", walker.site, ImportOptions())


@pytest.mark.parametrize("ahead_s", [(0, 0, 0), (0, 3.2, -1.7)])
def test_logs_that_begin_at_different_moments_are_aligned_by_the_walk(tmp_path, ahead_s):
    walker = Walker((4, 4, 4), samples=80, clock="independent")
    rows = [slice(None), slice(7, None), slice(3, 76)]
    with logs(tmp_path, walker, [walker.time_s + by for by in ahead_s], rows) as source:
        np.testing.assert_array_equal(source.read(7, 76), walker.csi[7:76])
        assert ("3.20 s ahead" in " ".join(source.warnings)) == bool(source.warnings) == any(ahead_s)


def test_one_logs_clock_that_is_set_back_is_mended(tmp_path):
    walker = Walker((2, 2), samples=40, clock="independent")
    with logs(
        tmp_path, walker, [walker.time_s, walker.time_s - 4.2 * (np.arange(40) >= 25)], [slice(None)] * 2
    ) as source:
        np.testing.assert_array_equal(source.read(0, 40), walker.csi)
        assert "set back by 4.20 s at its row 25" in source.warnings[0]


def test_only_a_clock_that_is_set_back_splits_a_walk():
    time_s, walks = np.arange(60.0), np.arange(60) % 2
    split, (note,) = SideTable(time_s - 21 * (time_s >= 40), walks).split_at_setbacks()
    assert "at row 40" in note and len(np.unique(split.trajectory)) == 4
    assert all(np.all(np.diff(walk.sample) > 0) for walk in split.timeline().walks())
    swapped = time_s[np.r_[:20, 22, 21, 20, 23:60]]
    for unordered in (
        np.random.default_rng(0).permutation(time_s),
        time_s[::-1],
        np.roll(time_s, 30),
        swapped,
    ):
        assert SideTable(unordered, walks).split_at_setbacks()[1] == ()
