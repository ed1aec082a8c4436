"""A stored model: `model.json`, and for all that it has learned `weights.npz`. Neither can hold code."""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from unilocpro.errors import UserError
from unilocpro.formats.models.front_ends import decode_front_end, encode_front_end
from unilocpro.locating.alignment import Displacement
from unilocpro.locating.experience import Experience
from unilocpro.locating.features import AngleDelayFeatures, PathSetFeatures
from unilocpro.locating.joint import new_locator
from unilocpro.locating.locator import Locator
from unilocpro.locating.perceptron import Perceptron
from unilocpro.locating.radius import RadiusFactors
from unilocpro.locating.refinement import Refinement
from unilocpro.locating.sight import SightClassifier
from unilocpro.maps.regions import Regions
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

FORMAT, VERSION = "unilocpro-model", 2
DESCRIPTION, WEIGHTS = "model.json", "weights.npz"
_PARTS: dict[str, Any] = {"sight": SightClassifier, "displacement": Displacement, "refinement": Refinement}


def encode_model(locator: Locator) -> dict[str, bytes]:
    """The files, in the order to write them: the description comes last and marks the model as whole."""
    features, regions = locator.features, locator.regions
    description = {
        "format": FORMAT,
        "version": VERSION,
        "method": locator.method,
        "site": locator.site.model_dump(mode="json", exclude={"map", "front_end"}),
        "estimation": locator.estimation.model_dump(mode="json"),
        "absolute_delays": locator.absolute_delays,
        "relative": locator.relative,
        "distrusted": locator.distrusted,
        "rule": locator.rule,
        "regions": regions and {name: shapely.to_wkt(shape, -1) for name, shape in regions.shapes().items()},
        "layers": len(locator.network.layers) if locator.network else 0,
        "taps": [features.first_tap, features.end_tap] if isinstance(features, AngleDelayFeatures) else None,
        "radius": locator.radius and vars(locator.radius),
        "area": locator.area and shapely.to_wkt(locator.area, -1),
        "stations": [_encode_ear(ear) for ear in locator.ears],
    }
    files, arrays = {}, {"waves": features.waves} if isinstance(features, PathSetFeatures) else {}
    for depth, (kernel, bias) in enumerate(locator.network.layers if locator.network else ()):
        arrays |= {f"kernel_{depth}": kernel, f"bias_{depth}": bias}
    for part in _PARTS:
        if getattr(locator, part):
            arrays |= {f"{part}_{name}": values for name, values in vars(getattr(locator, part)).items()}
    if arrays:
        files[WEIGHTS], description["weights_sha256"] = pack_arrays(arrays), _digest(arrays)
    return files | {DESCRIPTION: json.dumps(description, indent=2).encode()}


def decode_model(read: Callable[[str], bytes], origin: str) -> Locator:
    """Open the model whose files `read` returns by name."""
    try:
        description = json.loads(read(DESCRIPTION))
        if description["format"] != FORMAT:
            raise UserError(f"{origin} is not a UNILocPro model")
        if description["version"] > VERSION:
            raise UserError(
                f"{origin} has format version {description['version']}; upgrade UNILocPro to open it"
            )
        features: PathSetFeatures | AngleDelayFeatures | None = None
        site, network, parts = Site.parse(description["site"], origin), None, {}
        if (depth := description["layers"]) or "weights_sha256" in description:
            arrays = unpack_arrays(read(WEIGHTS))
            if not _belong_together(description, site, arrays):
                raise UserError(
                    f"{origin}: {WEIGHTS} is not the one that {DESCRIPTION} was saved with; copy both again"
                )
            if depth:
                network = Perceptron(
                    tuple((arrays[f"kernel_{i}"], arrays[f"bias_{i}"]) for i in range(depth))
                )
                taps = description["taps"]
                features = AngleDelayFeatures(*taps) if taps else PathSetFeatures(arrays["waves"])
            for part, kind in _PARTS.items():
                own = {
                    name.removeprefix(f"{part}_"): arrays[name] for name in arrays if name.startswith(part)
                }
                parts[part] = kind(**own) if own else None
        shapes = description["regions"]
        area = description.get("area")
        locator = new_locator(
            site,
            method=description["method"],
            estimation=Estimation.parse(description["estimation"], origin),
            absolute_delays=description["absolute_delays"],
            rule=description["rule"],
            regions=shapes and Regions(**{name: shapely.from_wkt(text) for name, text in shapes.items()}),
            features=features,
            network=network,
            radius=description["radius"] and RadiusFactors(**description["radius"]),
            area=area and shapely.from_wkt(area),
            relative=description.get("relative", False),
            distrusted=bool(description.get("distrusted")),
            **parts,
        )
        # Version 1 knows nothing of its radio, and so learns that of each file that it is given.
        ears = zip(locator.ears, description.get("stations", [description]), strict=True)
        return locator.with_ears([_decode_ear(ear, stored) for ear, stored in ears])
    except UserError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise UserError(
            f"{origin} is not a whole model: give a folder such as OUT/models/unilocpro, with {DESCRIPTION} and {WEIGHTS}"
        ) from None
    except (
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        zipfile.BadZipFile,
        shapely.errors.ShapelyError,
    ) as error:
        raise UserError(f"the model {origin} is damaged: {error}") from None


def _encode_ear(ear: Locator) -> dict[str, Any]:
    experience = ear.experience
    return {
        "front_end": None if ear.site.readings else ear.front_end and encode_front_end(ear.front_end),
        "bias": None if ear.bias is None else ear.bias.tolist(),
        "experience": experience and vars(experience) | {"reach": shapely.to_wkt(experience.reach, -1)},
    }


def _decode_ear(ear: Locator, stored: dict[str, Any]) -> Locator:
    front_end, bias, experience = map(stored.get, ("front_end", "bias", "experience"))
    return replace(
        ear,
        front_end=front_end and decode_front_end(front_end, ear.site),
        bias=bias and np.array(bias, float),
        experience=experience and Experience(**experience | {"reach": shapely.from_wkt(experience["reach"])}),
    )


def _digest(arrays: dict[str, np.ndarray]) -> str:
    return hashlib.sha256(
        b"".join(name.encode() + arrays[name].tobytes() for name in sorted(arrays))
    ).hexdigest()


def _belong_together(description: dict[str, Any], site: Site, arrays: dict[str, np.ndarray]) -> bool:
    if "weights_sha256" in description:
        return description["weights_sha256"] == _digest(arrays)
    # Version 1 has no digest, so only the shapes can tell.
    taps, layers = description["taps"], {f"kernel_{depth}" for depth in range(description["layers"])}
    if layers != {name for name in arrays if name.startswith("kernel_")} or bool(taps) == ("waves" in arrays):
        return False
    inputs = site.base_station.antenna_count * (taps[1] - taps[0]) if taps else arrays["waves"].shape[1]
    return len(arrays["kernel_0"]) == 2 * inputs and bool(
        description["regions"] or "sight_weights" not in arrays
    )


def read_model(folder: Path) -> Locator:
    return decode_model(lambda name: (folder / name).read_bytes(), str(folder))


def pack_arrays(arrays: dict[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def unpack_arrays(content: bytes) -> dict[str, np.ndarray]:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)
