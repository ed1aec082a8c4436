import numpy as np
import pytest
import shapely

from sites import make_site, outside_data
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.prior import draw_positions, grid_points
from unilocpro.maps.regions import Regions
from unilocpro.radio.channel import synthesise_csi
from unilocpro.raytracing.extruded import write_scene
from unilocpro.raytracing.scene_files import scene_files
from unilocpro.raytracing.tracer import BATCH, Tracer, import_sionna
from unilocpro.settings.simulation import Tracing

STREET, QUICK = scene_files("simple_street_canyon"), Tracing(rays=20_000)


def test_the_regions_agree_with_sionnas_direct_paths():
    site = make_site(position=(0, -9, 57))
    tracer = Tracer(STREET, site)
    regions = Regions.from_mesh(tracer.triangles(), shapely.box(0, 0, 92.4, 60.8), site)
    users = draw_positions(regions.outdoors, 130, np.random.default_rng(0))
    np.testing.assert_array_equal(tracer.trace(users, QUICK)[1], regions.in_los(users))
    assert len(grid_points(regions.nlos, 0.5)) == 12_482


@pytest.mark.parametrize("planar", [False, True])
def test_the_analytic_array_equals_sionnas_own(planar):
    # Sionna's arrays lie in the y-z plane, and count down each column first.
    array = (
        {"antennas": (3, 4), "axis": (0, 0, -1), "second_axis": (0, 1, 0)}
        if planar
        else {"antennas": 4, "axis": (0, 1, 0)}
    )
    site, rt = make_site(16, position=(0, -9, 57), facing=(1, 0, 0), **array), import_sionna()
    tracer = Tracer(STREET, site)
    ours = synthesise_csi(
        tracer.trace(np.column_stack([np.linspace(20, 80, BATCH), np.full(BATCH, 5)]), QUICK)[0], site
    )
    tracer.scene.tx_array = rt.PlanarArray(
        num_rows=3 if planar else 1, num_cols=4, pattern="iso", polarization="V"
    )
    paths = rt.PathSolver(deterministic=True)(
        tracer.scene, samples_per_src=QUICK.rays, refraction=False, diffraction=True
    )
    theirs = paths.cfr(np.arange(16) * 480e3, normalize_delays=False, out_type="numpy")[:, 0, 0, :, 0]
    # Sionna refers phases to the array's middle and we to its first antenna, which shifts each path's phase a little.
    likeness = (
        np.abs(np.sum(ours * theirs.conj(), axis=(1, 2)))
        / np.linalg.norm(ours, axis=(1, 2))
        / np.linalg.norm(theirs, axis=(1, 2))
    )
    assert np.median(likeness) > 0.98


def test_a_blender_export_loads():
    triangles = Tracer(scene_files(str(outside_data("usc-campus") / "USC.xml")), make_site()).triangles()
    assert len(triangles) > 5000 and triangles[..., 2].max() == pytest.approx(51.1)


def test_new_positions_and_materials_compile_no_kernels_of_their_own(tmp_path):
    site, rng = read_pipeline("quickstart", {}).site, np.random.default_rng()
    buildings, tracing = Buildings.of([shapely.box(10, 10, 30, 30)], np.array([20.0])), Tracing(rays=2000)
    import_sionna()
    import drjit

    for _ in range(4):
        tracer = Tracer(
            write_scene(buildings, shapely.box(0, 0, 50, 50), site.carrier_hz, tmp_path, rng), site
        )
        with drjit.scoped_set_flag(drjit.JitFlag.KernelHistory):
            tracer.trace(rng.uniform(35, 50, (50, 2)), tracing)
        compiled = [kernel for kernel in drjit.kernel_history() if kernel.get("backend_time")]
    assert len(compiled) < 20 and all(kernel["operation_count"] < 1000 for kernel in compiled)


@pytest.mark.parametrize("depth", [0, 2])
def test_a_paths_vertices_add_up_to_its_length(depth):
    site, users = read_pipeline("quickstart", {}).site, np.array([(10.0, 2), (80, 50)])
    paths, _, vertices = Tracer(STREET, site).trace(users, Tracing(rays=5000, depth=depth))
    ends = np.column_stack(
        [np.repeat(users, paths.count, axis=0), np.full(len(vertices), site.user_height_m)]
    )
    routes = [
        [site.base_station.position, *via[np.isfinite(via[:, 0])], end]
        for via, end in zip(vertices, ends, strict=True)
    ]
    lengths = [np.linalg.norm(np.diff(route, axis=0), axis=1).sum() for route in routes]
    assert len(lengths) > depth
    np.testing.assert_allclose(lengths, paths.flat()[2], atol=1e-2)


def test_a_map_in_utm_gives_the_paths_of_the_same_map_at_the_origin(tmp_path):
    def traced(x, y):
        site = make_site(position=(x, y - 9, 30))
        blocks = [
            shapely.box(x + 10.1, y + 10.2, x + 30.3, y + 30.4),
            shapely.box(x - 20, y, x - 9.3, y + 60),
        ]
        area, rng = shapely.box(x, y, x + 50, y + 50), np.random.default_rng(0)
        tracer = Tracer(
            write_scene(Buildings.of(blocks, np.array([20.0, 25])), area, 1e10, tmp_path, rng), site
        )
        paths, direct, vertices = tracer.trace(np.add([(2.3, 40.1), (20.7, 35.2)], (x, y)), QUICK)
        assert direct.tolist() == [True, False]
        return (
            np.sort(paths.flat()[2]),
            np.nanmax(vertices - (x, y, 0), axis=(0, 1)),
            tracer.triangles() - (x, y, 0),
        )

    for near, far in zip(traced(0, 0), traced(500_000.3, 5_400_000.7), strict=True):
        np.testing.assert_allclose(far, near, atol=2e-3)


def test_a_scenes_lights_need_no_files(tmp_path):
    block = Buildings.of([shapely.box(10, 10, 30, 30)], np.array([20.0]))
    scene = write_scene(block, shapely.box(0, 0, 50, 50), 1e10, tmp_path, np.random.default_rng(0))[
        "scene.xml"
    ]
    sky = '<emitter type="envmap"><string name="filename" value="textures/sky.exr"/></emitter>'
    scene.write_text(scene.read_text().replace("</scene>", f"{sky}</scene>"))
    assert Tracer(scene_files(str(scene)), make_site()).triangles().shape == (12, 3, 3)
