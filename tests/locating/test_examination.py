import warnings

import numpy as np
import pytest
import shapely

from radios import LIGHT, REGION, Field
from sites import direct_paths, make_site
from unilocpro import Model, UserError
from unilocpro.formats.models.model_files import decode_model, encode_model
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import locate
from unilocpro.maps.regions import Regions
from unilocpro.radio.calibration import learn_front_end
from unilocpro.radio.channel import synthesise_csi

AXES = {"axes": "sample,antenna,subcarrier"}


def located(model, csi):
    with warnings.catch_warnings(record=True, action="always") as said:
        positions = model.locate(csi, **AXES)
    return positions, " ".join(str(warning.message) for warning in said)


def by_site(field, folder, with_map=True):
    return located(Model.from_site(field.save(folder, with_map)), field.csi)


def trained(field):
    front_end = learn_front_end(field.csi, field.site)
    locator = Locator(field.site, area=REGION).with_radios([front_end])
    files = encode_model(locator.with_experience(locator.measure(field.csi)))
    return Model(decode_model(files.__getitem__, "test"))


def delayed(field, seconds):
    field.csi *= np.exp(-2j * np.pi * 600e3 * np.reshape(seconds, (-1, 1, 1)) * np.arange(96))


def sionna_panel(columns, rows, **station):
    index = np.arange(columns * rows)
    elements = np.column_stack([index // rows, -(index % rows)])
    return Field(antennas=[columns, rows], elements=elements, second_axis=[0, 0, 1], **station)


@pytest.mark.parametrize("with_map", [False, True])
def test_a_real_radio_is_located_without_a_warning(tmp_path, with_map):
    field = Field().through_a_real_radio()
    positions, said = by_site(field, tmp_path, with_map)
    assert not said and set(positions.status) == {"ok"} and field.errors(positions.xy).max() < 0.5


def conjugated(field):
    field.csi = field.csi.conj()


def in_fft_order(field):
    field.csi = np.fft.ifftshift(field.csi, axes=2)


def both_polarisations(field):
    field.csi = np.concatenate([field.csi, field.drawn()], axis=1)
    field.keys["base_station"]["antennas"] *= 2


def shuffled(field):
    field.csi = field.csi[:, field.rng.permutation(24)]


def uncalibrated(field):
    field.csi *= np.exp(2j * np.pi * field.rng.random((24, 1)))


MISTAKES = {
    "conjugate": conjugated,
    "fft_order": in_fft_order,
    "polarisations": both_polarisations,
    "clock wanders": lambda field: delayed(field, field.rng.uniform(0, 1.5e-6, 40)),
    "normalised delays": lambda field: delayed(field, -np.linalg.norm(field.toward[:, 0], axis=1) / LIGHT),
    "delay_offset_s": lambda field: delayed(field, 700e-9),
    "facing": lambda field: field.keys["base_station"].update(facing=[0, -1, 0]),
    "phases": uncalibrated,
    "antenna order": shuffled,
}


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_is_named_and_no_row_is_ok(tmp_path, cause, real):
    field = Field().through_a_real_radio() if real else Field()
    MISTAKES[cause](field)
    positions, said = by_site(field, tmp_path)
    assert cause in said and "ok" not in positions.status
    assert [
        other
        for other in ("conjugate", "fft_order", "clock", "polarisations")
        if other in said.replace(cause, "").replace("has clock: shared", "")
    ] == []


def test_without_a_map_a_conjugate_and_a_jittering_clock_still_show(tmp_path):
    field = Field()
    conjugated(field)
    assert "conjugate" in by_site(field, tmp_path, with_map=False)[1]
    field = Field(20)
    field.csi = np.repeat(field.csi, 2, axis=0)
    assert by_site(field, tmp_path, with_map=False)[1] == ""
    delayed(field, field.rng.uniform(0, 2e-7, 40))
    assert "clock" in by_site(field, tmp_path, with_map=False)[1]


@pytest.mark.parametrize("shape", [(8, 4), (6, 6)])
def test_sionnas_antenna_order_is_named_and_then_read(tmp_path, shape):
    positions, said = by_site(sionna_panel(*shape), tmp_path, with_map=False)
    assert "antenna_order to sionna" in said and "ok" not in positions.status
    field = sionna_panel(*shape, antenna_order="sionna")
    positions, said = by_site(field, tmp_path, with_map=False)
    assert not said and field.errors(positions.xy).max() < 0.3


def test_the_antenna_order_is_that_of_sionnas_own_array():
    from unilocpro.radio.layout import antenna_offsets
    from unilocpro.raytracing.tracer import import_sionna

    array = import_sionna().PlanarArray(num_rows=3, num_cols=4, pattern="iso", polarization="V")
    station = sionna_panel(4, 3, antenna_order="sionna").site.base_station
    np.testing.assert_allclose(
        antenna_offsets(station), np.array(array.normalized_positions)[1:].T, atol=1e-6
    )


def test_the_map_settles_aliases_and_no_wrong_one_is_ok(tmp_path):
    field = Field(spacing_wavelengths=1.0)
    positions, said = by_site(field, tmp_path, with_map=False)
    assert "alias" in said and np.all(field.errors(positions.xy)[positions.status == "ok"] < 0.1)
    field.xy = field.toward[:, 0, :2] = field.rng.uniform((35, 20), (65, 45), (40, 2))
    field.csi, site = field.drawn(), field.save(tmp_path, with_map=True)
    (tmp_path / "map.geojson").write_text((tmp_path / "map.geojson").read_text().replace("-70.0", "30.0"))
    positions, said = located(Model.from_site(site), field.csi)
    assert not said and set(positions.status) == {"ok"} and field.errors(positions.xy).max() < 0.1


def test_omitted_subcarriers_in_any_order(tmp_path):
    field, columns = Field(), np.r_[49:92:2, 91:95, 3:48:3]
    columns = np.array(list(dict.fromkeys(columns.tolist())))
    delayed(field, 2e-7)
    field.keys |= {"subcarriers": len(columns), "subcarrier_indices": (columns - 48).tolist()}
    xy = Model.from_site(field.save(tmp_path)).locate(field.csi[..., columns], delay_offset_s=2e-7, **AXES).xy
    assert field.errors(xy).max() < 0.1
    field.keys["subcarriers"] = 96
    with pytest.raises(UserError, match="subcarrier_indices has"):
        Model.from_site(field.save(tmp_path))


def test_a_model_locates_one_sample_as_it_does_many():
    field = Field(direct_db=-25).through_a_real_radio()
    model = trained(field)
    together = located(model, field.csi)[0]
    alone = np.vstack([located(model, field.csi[[row]])[0].xy for row in range(40)])
    np.testing.assert_array_equal(alone, together.xy)
    assert set(together.status) == {"ok"} and field.errors(alone).max() < 1


def test_a_changed_radio_is_named_and_calibrated_again():
    model, field = trained(Field()), Field(seed=1).through_a_real_radio()
    positions, said = located(model, field.csi)
    assert "radio has changed" in said and "antennas 7 " in said and field.errors(positions.xy).max() < 0.5
    field = Field(1, seed=2)
    field.csi *= np.exp(field.noise((24, 1), 0.3) + field.noise(96, 0.1))
    assert located(model, field.csi)[0].status.tolist() == ["suspect"]


def test_measured_responses_fix_what_samples_cannot(tmp_path):
    field = Field(2)
    phase_deg, gain_db = 25 * np.arange(24) + field.rng.uniform(0, 90, 24), np.sin(9 * field.band)
    field.csi *= np.outer(np.exp(1j * np.radians(phase_deg)), 10 ** (gain_db / 20))
    delayed(field, 30e-9)
    rows = [f"{m},,,{phase},30" for m, phase in enumerate(phase_deg)] + [
        f",{n},{db},," for n, db in enumerate(gain_db)
    ]
    table = "\n".join(["antenna,subcarrier,gain_db,phase_deg,delay_ns", *rows])
    (tmp_path / "radio.csv").write_text(table)
    field.keys["front_end"] = "radio.csv"
    positions, said = by_site(field, tmp_path)
    assert not said and field.errors(positions.xy).max() < 0.05
    for row, problem in (("24,,1,,", "not among"), ("3,,1,,", "repeated"), ("1,1,0,,", "one antenna or one")):
        (tmp_path / "radio.csv").write_text(f"{table}\n{row}")
        with pytest.raises(UserError, match=f"line 122.*{problem}"):
            by_site(field, tmp_path)


def test_geometry_alone_is_suspect_where_a_flag_or_the_map_rules_out_line_of_sight():
    field, west = Field(), shapely.box(-70, 5, 0, 95)
    regions = Regions(west, REGION - west, shapely.Polygon(), REGION)
    files = encode_model(Locator(field.site, regions=regions))
    mapped, x = Model(decode_model(files.__getitem__, "test")), field.xy[:, 0]
    flags, clear = np.arange(40) % 2, np.abs(x) > 1.5
    assert set(mapped.locate(field.csi, **AXES).status[x > 1.5]) == {"suspect"}
    flagged = mapped.locate(field.csi, los=flags, **AXES).status == "ok"
    np.testing.assert_array_equal(flagged[clear], ((flags == 1) & (x < 0))[clear])
    unmapped = Model(Locator(field.site)).locate(field.csi, los=flags, **AXES)
    np.testing.assert_array_equal(unmapped.reason, np.where(flags, "", "out-of-sight"))


def test_a_user_almost_in_line_with_the_array_has_a_radius_to_match():
    site = make_site(position=(0, 0, 4))
    locator = Locator(site)
    measured = locator.measure(synthesise_csi(direct_paths(np.array([[45.0, 2.5], [45, 25]]), site), site))
    in_line_m, ahead_m = locate(locator, measured, np.ones(2)).radius_m
    assert in_line_m > 2.5 > 2 * ahead_m
