"""A Sionna scene of extruded footprints or of a floor plan, whose materials are unknown and so drawn at random."""

from pathlib import Path

import numpy as np
import shapely

from unilocpro.arrays import Metres
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.terrain import ground_mesh
from unilocpro.raytracing.origin import local_origin
from unilocpro.settings.terrain import Terrain

_MATERIALS = 4
_GROUND_MARGIN_M = 200.0
# From wood to marble, in ITU-R P.2040.
_PERMITTIVITY, _LOSS_TANGENT = (2.0, 7.5), (0.005, 0.1)
_METAL_SHARE, _METAL_S_PER_M = 0.5, 1e7
_VACUUM_PERMITTIVITY = 8.854e-12


def write_scene(
    buildings: Buildings,
    area: shapely.Geometry,
    carrier_hz: float,
    folder: Path,
    rng: np.random.Generator,
    terrain: Terrain | None = None,
) -> dict[str, Path]:
    """Write the scene into `folder`, and list its files as `scene_files` does. `buildings` are on the ground already."""
    west, south, east, north = area.buffer(_GROUND_MARGIN_M).bounds
    ground = np.array([(west, south, 0), (east, south, 0), (east, north, 0), (west, north, 0)])
    material_of, plan = rng.permutation(len(buildings.heights_m)) % _MATERIALS, buildings.plan
    floor = ground_mesh(terrain, (west, south, east, north)) if terrain else ground[[(0, 1, 2), (0, 2, 3)], :]
    fabric = [floor, plan.triangles(), plan.ceilings]
    meshes = [(triangles, False) for triangles in fabric] + [
        (buildings.triangles(material_of == material), plan.indoors) for material in range(_MATERIALS)
    ]
    x, y = local_origin(ground.mean(axis=0))
    placing = f'<transform name="to_world"><translate x="{x}" y="{y}"/></transform>' if x or y else ""
    files, parts = {"scene.xml": folder / "scene.xml"}, []
    for number, (triangles, furniture) in enumerate(mesh for mesh in meshes if len(mesh[0])):
        permittivity = rng.uniform(*_PERMITTIVITY)
        loss_tangent = np.exp(rng.uniform(*np.log(_LOSS_TANGENT)))
        conductivity = 2 * np.pi * carrier_hz * _VACUUM_PERMITTIVITY * permittivity * loss_tangent
        if furniture and rng.random() < _METAL_SHARE:
            conductivity = _METAL_S_PER_M
        files[f"{number}.ply"] = folder / f"{number}.ply"
        files[f"{number}.ply"].write_bytes(_ply(triangles - (x, y, 0)))
        parts.append(
            f'<bsdf type="radio-material" id="material-{number}">'
            f'<float name="relative_permittivity" value="{permittivity}"/>'
            f'<float name="conductivity" value="{conductivity}"/><float name="thickness" value="0.2"/></bsdf>'
            f'<shape type="ply" id="mesh-{number}"><string name="filename" value="{number}.ply"/>'
            f'<boolean name="face_normals" value="true"/><ref id="material-{number}" name="bsdf"/>'
            f"{placing}</shape>"
        )
    files["scene.xml"].write_text(f'<scene version="2.1.0">{"".join(parts)}</scene>')
    return files


def _ply(triangles: Metres) -> bytes:
    # Sionna diffracts only at edges whose two faces share their vertices.
    vertices, index = np.unique(triangles.reshape(-1, 3).astype("<f4"), axis=0, return_inverse=True)
    faces = np.zeros(len(triangles), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, index.reshape(-1, 3)
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(vertices)}"]
    header += [f"property float {axis}" for axis in "xyz"]
    header += [f"element face {len(faces)}", "property list uchar int vertex_indices", "end_header", ""]
    return "\n".join(header).encode() + vertices.tobytes() + faces.tobytes()
