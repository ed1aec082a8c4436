import numpy as np
import pytest

from radios import Field
from unilocpro.formats.models.model_files import decode_model, encode_model
from unilocpro.locating.examination import turns_of
from unilocpro.locating.faults import faults_of
from unilocpro.locating.locator import Locator
from unilocpro.locating.radios import examine_radios
from unilocpro.locating.receiver import Measured
from unilocpro.locating.steps import steps_of
from unilocpro.motion.timeline import Timeline
from unilocpro.radio.history import undone
from unilocpro.radio.impairments import as_timed, simulated_turns
from unilocpro.radio.stations import joined, separated
from unilocpro.settings.simulation import Radio
from unilocpro.settings.site import Site
from walkers import AREA, LIGHT, Walker

ADVANCE_M = LIGHT * 16 / 30.72e6 / 4


def turned(walker, **radio):
    count, antennas, _ = walker.csi.shape
    turn = simulated_turns(Radio(**radio), np.arange(count), count, antennas, (int(walker.rng.integers(99)),))
    walker.csi *= np.exp(2j * np.pi * turn)[..., None]
    return turn


@pytest.mark.parametrize(("seed", "turn_deg", "restarts"), [(0, 90, 1), (1, 180, 2), (2, 0, 1), (3, 90, 3)])
def test_restarts_during_a_walk_are_found_at_their_rows_and_undone(seed, turn_deg, restarts):
    walker = Walker((10,), samples=96, seed=seed)
    turn = turned(walker, restarts=restarts, turn_deg=turn_deg)
    timeline, locator = Timeline.of(walker.time_s, np.zeros(96, int)), Locator(walker.site, area=AREA)
    history = turns_of(locator, lambda start, stop: walker.csi[start:stop], 96, timeline)
    (stretches,) = history.stations.values()
    assert (
        stretches.starts.tolist() == list(range(0, 96, 96 // (restarts + 1))) and not stretches.unknown.any()
    )
    left = np.exp(2j * np.pi * (turn[stretches.starts] - stretches.turn))
    assert np.abs(left.mean(axis=1)).min() > 0.995
    # However the rows are divided among readers, they are mended alike.
    read = undone(lambda start, stop: walker.csi[start:stop], [history])
    np.testing.assert_array_equal(np.concatenate([read(0, 50), read(50, 96)]), read(0, 96))


def test_a_turn_that_nothing_settles_is_the_reason_of_its_rows_alone():
    walker = Walker((10,))
    turned(walker, restarts=1, turn_deg=0)
    found, error_m, said = walker.locate(timed=False)
    assert found.reason.tolist() == [""] * 32 + ["turned-phases"] * 32
    assert error_m[:32].max() < 0.3 and "rows 32 to 63" in said


def test_a_stored_model_follows_a_restart_and_a_timing_advance():
    training, walker = Walker(), Walker(seed=1)
    locator = Locator(training.site, area=AREA)
    locator = examine_radios(training.csi, locator).fitted(locator)
    model = decode_model(
        encode_model(locator.with_experience(locator.measure(training.csi))).__getitem__, "test"
    )
    turned(walker, restarts=1)
    walker.lengthen(-ADVANCE_M * (np.arange(64) < 20))
    found, error_m, said = walker.locate(model)
    assert set(found.status) == {"ok"} and error_m.max() < 0.3
    assert "rows 32 to 63 (from 16.0 s)" in said and "row 20 (10.0 s) all paths get 39.0 m longer" in said


def test_a_walk_without_a_step_is_doubted_where_another_shows_a_timing_advance():
    walker = Walker()
    walker.lengthen(-ADVANCE_M / 2 * (np.arange(64) >= 20))
    found, error_m, _ = walker.locate(trajectory=np.arange(64) // 40)
    assert found.reason.tolist() == [""] * 40 + ["stepped-paths"] * 24 and error_m[:40].max() < 0.3


def test_going_out_of_sight_is_no_step():
    walker = Walker()
    walker.gains[30:45, 0] = 0
    walker.csi, locator = walker.heard(), Locator(walker.site, area=AREA)
    assert (
        steps_of(locator, locator.measure(walker.csi).paths, Timeline.of(walker.time_s, np.zeros(64, int)))
        is None
    )


@pytest.mark.slow
def test_stations_settle_turns_from_packet_to_packet():
    walker = Walker((4, 4, 4), samples=40, clock="shared")
    turned(walker, turning_share=1)
    found, error_m, said = walker.locate(timed=False)
    ok = found.status == "ok"
    assert ok.mean() > 0.9 and error_m[ok].max() < 0.5 and "quarters of a cycle from packet to packet" in said


@pytest.mark.parametrize("antennas", [3, 4, 8])
@pytest.mark.parametrize("seed", range(4))
def test_echoes_that_bend_the_waves_are_no_change_of_the_radio(antennas, seed):
    """Clusters of echoes fade slowly, as for a user who strolls and stops."""
    rng, site = np.random.default_rng(seed), Walker((antennas,), samples=1).site
    fading = np.cumsum(rng.normal(size=(120, 20)) * np.repeat(rng.random(6) > 0.4, 20)[:, None], axis=0)
    across = np.exp(1j * np.pi * np.outer(rng.uniform(-1, 1, 20), np.arange(antennas)))
    along = np.exp(-2j * np.pi * np.outer(rng.exponential(0.05, 20), np.arange(48)))
    csi = np.einsum("sp,pm,pn->smn", np.exp(0.5j * fading) * rng.rayleigh(size=20), across, along)
    csi += 0.05 * rng.normal(size=(*csi.shape, 2)) @ [1, 1j]
    assert turns_of(Locator(site), lambda start, stop: csi[start:stop], 120, None) is None


def test_first_paths_at_a_fixed_tap_are_named():
    walker = Walker((1, 1, 1, 1), samples=24, clock="shared")
    locator = Locator(walker.site, area=AREA)
    heard = locator.measure(walker.csi)
    assert not faults_of(locator, heard)
    parts = as_timed(separated(heard.paths, walker.site), Radio(first_path_ns=200))
    (fault,) = faults_of(locator, Measured.of_paths(joined(parts)))
    assert fault.certain and "fixed tap" in fault.message


def test_stations_on_one_mast_have_equal_delays_by_right():
    walker = Walker((4, 4, 4), samples=24)
    for number, station in enumerate(walker.keys["base_stations"]):
        station |= {"position": (0, 0, 6 + 0.05 * number), "azimuth_deg": 0}
    walker.site = Site.parse(walker.keys, "test")
    locator = Locator(walker.site, area=AREA)
    assert not [
        fault for fault in faults_of(locator, locator.measure(walker.heard())) if "tap" in fault.message
    ]


def test_each_antennas_image_is_learned_and_stored():
    walker = Walker(samples=32)
    image = 0.1 * np.exp(2j * np.pi * walker.rng.random(8))
    walker.csi[..., 1:] += image[:, None] * walker.csi[..., :0:-1].conj()
    radios = examine_radios(walker.csi, locator := Locator(walker.site))
    model = decode_model(encode_model(radios.fitted(locator)).__getitem__, "test")
    np.testing.assert_allclose(model.receivers[0].front_end.image_gain, image, atol=0.01)
    xy = model.first_arrival_positions(model.measure(walker.csi).paths)
    assert np.linalg.norm(xy - walker.xy, axis=1).max() < 0.1 and "image at -20 dB" in " ".join(
        radios.findings
    )


@pytest.mark.parametrize(
    ("stated", "named"),
    [
        ({"spacing_wavelengths": 0.5}, True),
        ({"position": [0, 0, 13]}, False),
        ({"facing": [0, 1, -0.1], "second_axis": [0, 0.1, 1]}, False),
    ],
)
def test_a_wrong_spacing_of_the_rows_is_named_and_a_wrong_tilt_is_not_taken_for_one(stated, named):
    elements = np.column_stack(np.divmod(np.arange(24), 6)[::-1])
    field = Field(24, [6, 4], elements=elements, second_axis=[0, 0, 1], spacing_wavelengths=[0.5, 0.8])
    field.keys["base_station"] |= stated
    locator = Locator(field.site)
    said = " ".join(fault.message for fault in faults_of(locator, locator.measure(field.csi)))
    assert ("spacing_wavelengths is" in said) == named
    if named:
        assert float(said.partition("[0.5, ")[2].partition("]")[0]) == pytest.approx(0.8, abs=0.01)


def test_dense_echoes_at_a_panel_are_not_blamed_on_polarisation():
    rng, site = (
        np.random.default_rng(0),
        Field(1, [4, 2], elements=np.zeros((8, 2)), second_axis=[0, 0, 1]).site,
    )
    cosine, row, column = rng.uniform(-0.7, 0.7, (2, 16, 30, 1)), *np.divmod(np.arange(8), 4)
    # A floor's echo is as early as its path, and makes the two rows' gains differ.
    rows = (rng.normal(size=(16, 30, 2, 2)) @ [1, 1j])[..., row] * 0.6 ** np.arange(30)[:, None]
    along = np.exp(-2j * np.pi * rng.exponential(0.03, (16, 30, 1)) * np.arange(96))
    csi = np.einsum("spm,spn->smn", rows * np.exp(1j * np.pi * cosine[0] * column), along)
    assert not examine_radios(csi, Locator(site)).faults
