"""Find Sionna scenes and mend Blender's exports, without importing Sionna."""

import re
from pathlib import Path
from xml.etree import ElementTree

from unilocpro.errors import UserError
from unilocpro.settings.scenes import builtin_scenes


def scene_path(scene: str) -> Path:
    """The file of a scene given by a built-in name or a path."""
    known = builtin_scenes()
    if scene in known:
        return known[scene]
    if not Path(scene).is_file():
        raise UserError(f"the scene '{scene}' is neither a file nor one of Sionna's: {', '.join(known)}")
    return Path(scene)


def scene_files(scene: str) -> dict[str, Path]:
    """The scene's description and then its meshes, each under the name by which the scene refers to it."""
    path = scene_path(scene)
    files = {path.name: path}
    for reference in _parse(path).iterfind(".//shape/string[@name='filename']"):
        name = reference.get("value", "")
        files[name] = path.parent / name.replace("\\", "/")
        if not files[name].is_file():
            raise UserError(f"{path}: the mesh '{name}' is missing")
    return files


def portable_scene(scene: str) -> dict[str, bytes]:
    """The scene as files for one folder, its description first."""
    files = scene_files(scene)
    root, copies = _parse(next(iter(files.values()))), {}
    for number, reference in enumerate(root.iterfind(".//shape/string[@name='filename']")):
        mesh = files[reference.get("value", "")]
        reference.set("value", name := f"mesh-{number}{mesh.suffix}")
        copies[name] = mesh.read_bytes()
    return {"scene.xml": ElementTree.tostring(root)} | copies


def mended_xml(files: dict[str, Path], origin: tuple[float, float] = (0.0, 0.0)) -> str:
    """The description with absolute mesh paths, materials that Sionna accepts, and `origin` moved to zero."""
    root = _parse(next(iter(files.values())))
    for shape in root.iter("shape") if any(origin) else ():
        placing = shape.find("transform[@name='to_world']")
        if placing is None:
            placing = ElementTree.SubElement(shape, "transform", name="to_world")
        ElementTree.SubElement(placing, "translate", x=str(-origin[0]), y=str(-origin[1]))
    for reference in root.iterfind(".//shape/string[@name='filename']"):
        reference.set("value", str(files[reference.get("value", "")].absolute()))
    for material in root.iter("bsdf"):
        # Blender numbers the copies of a material, as in mat-itu_concrete.002.
        copy = re.fullmatch(r"(?:mat-)?itu[_-](\w+)\.\d+", material.get("id", ""))
        if copy and material.find("string[@name='type']") is None:
            ElementTree.SubElement(material, "string", name="type", value=copy[1])
    return ElementTree.tostring(root, encoding="unicode")


def _parse(path: Path) -> ElementTree.Element:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise UserError(f"{path} is not a Sionna scene: {error}") from None
    if root.tag != "scene":
        raise UserError(f"{path} is not a Sionna scene: it starts with <{root.tag}>")
    # Lights and images mean nothing to radio waves, so their files need not be found or sent to workers.
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if child.tag not in ("emitter", "texture")]
    return root
