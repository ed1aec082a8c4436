"""A stored model: `model.json`, and for all that it has learned `weights.npz`. Neither can hold code."""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from unilocpro.belief.law import Law
from unilocpro.belief.observations import first_only
from unilocpro.belief.places import Places
from unilocpro.errors import UserError
from unilocpro.formats.models.earlier_versions import earlier_network
from unilocpro.formats.models.front_ends import decode_front_end, encode_front_end
from unilocpro.locating.alignment import Displacement
from unilocpro.locating.experience import Experience
from unilocpro.locating.features import AngleDelayFeatures, PathSetFeatures
from unilocpro.locating.locator import Locator
from unilocpro.locating.network import Network
from unilocpro.locating.perceptron import Perceptron
from unilocpro.locating.receiver import Receiver
from unilocpro.locating.sight import SightClassifier
from unilocpro.maps.buildings import Buildings
from unilocpro.maps.regions import Regions
from unilocpro.settings.estimation import Estimation
from unilocpro.settings.site import Site

FORMAT, VERSION = "unilocpro-model", 3
DESCRIPTION, WEIGHTS = "model.json", "weights.npz"
_PARTS: dict[str, Any] = {"sight": SightClassifier, "displacement": Displacement, "buildings": Buildings}


def encode_model(locator: Locator) -> dict[str, bytes]:
    """The files, in the order to write them: the description comes last and marks the model as whole."""
    features, regions, network, law = locator.features, locator.regions, locator.network, locator.law
    description = {
        "format": FORMAT,
        "version": VERSION,
        "method": locator.method,
        "site": locator.site.model_dump(mode="json", exclude={"map", "front_end"}),
        "estimation": locator.estimation.model_dump(mode="json"),
        "absolute_delays": locator.absolute_delays,
        "relative": locator.relative,
        "hard_switch": locator.hard_switch,
        "rule": locator.rule,
        "regions": regions and {name: shapely.to_wkt(shape, -1) for name, shape in regions.shapes().items()},
        "layers": len(network.perceptron.layers) if network else 0,
        "taps": [features.first_tap, features.end_tap] if isinstance(features, AngleDelayFeatures) else None,
        "network": network and {name: getattr(network, name) for name in ("scale", "share", "weight")},
        "law": law and {name: np.asarray(values).tolist() for name, values in vars(law).items()},
        "area": locator.area and shapely.to_wkt(locator.area, -1),
        "stations": [_encode_receiver(receiver) for receiver in locator.receivers],
    }
    files, arrays = {}, {"waves": features.waves} if isinstance(features, PathSetFeatures) else {}
    for depth, (kernel, bias) in enumerate(network.perceptron.layers if network else ()):
        arrays |= {f"kernel_{depth}": kernel, f"bias_{depth}": bias}
    for name, part in zip(
        _PARTS, (locator.sight, network and network.displacement, locator.buildings), strict=True
    ):
        arrays |= {f"{name}_{own.name}": getattr(part, own.name) for own in fields(part)} if part else {}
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
        site, perceptron, parts = Site.parse(description["site"], origin), None, {}
        if (depth := description["layers"]) or "weights_sha256" in description:
            arrays = unpack_arrays(read(WEIGHTS))
            if not _belong_together(description, site, arrays):
                raise UserError(
                    f"{origin}: {WEIGHTS} is not the one that {DESCRIPTION} was saved with; copy both again"
                )
            if depth:
                perceptron = Perceptron(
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
        locator = Locator(
            site,
            method=description["method"],
            estimation=Estimation.parse(description["estimation"], origin),
            absolute_delays=description["absolute_delays"],
            rule=description["rule"],
            regions=shapes and Regions(**{name: shapely.from_wkt(text) for name, text in shapes.items()}),
            features=features,
            network=_decode_network(description, perceptron, parts["displacement"]) if perceptron else None,
            sight=parts.get("sight"),
            buildings=parts.get("buildings"),
            area=area and shapely.from_wkt(area),
            relative=description.get("relative", False),
            hard_switch=description["version"] < 3 or description["hard_switch"],
            law=_decode_law(description.get("law"), site),
        )
        # Version 1 knows nothing of its radio, and so learns that of each file that it is given.
        receivers = zip(locator.receivers, description.get("stations", [description]), strict=True)
        return locator.with_receivers([_decode_receiver(receiver, stored) for receiver, stored in receivers])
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


def _decode_network(
    description: dict[str, Any], perceptron: Perceptron, displacement: Displacement | None
) -> Network:
    if description["version"] >= 3:
        return Network(perceptron, displacement, **description["network"])
    factor = description["radius"] and description["radius"]["network"]
    return earlier_network(perceptron, displacement, factor, distrusted=bool(description.get("distrusted")))


def _decode_law(stored: dict[str, Any] | None, site: Site) -> Law | None:
    """Compiled code reads it unchecked, so its arrays must have the shapes of its site's prior."""
    if not stored:
        return None
    given: dict[str, Any] = {
        name: np.array(values, float) if isinstance(values, list) else values
        for name, values in stored.items()
    }
    law = Law(**given)
    prior = Law.prior(Places(site), first_only(np.zeros((0, len(site.stations), 3))))
    for name, values in vars(law).items():
        if (
            np.shape(values) != np.shape(getattr(prior, name))
            or not np.isfinite(values).all()
            or law.size_m <= 0
        ):
            raise ValueError(f"the {name} of its law of errors does not suit its site")
    return law


def _encode_receiver(receiver: Receiver) -> dict[str, Any]:
    experience = receiver.experience
    return {
        "front_end": None
        if receiver.site.readings
        else receiver.front_end and encode_front_end(receiver.front_end),
        "bias": None if receiver.bias is None else receiver.bias.tolist(),
        "experience": experience and vars(experience) | {"reach": shapely.to_wkt(experience.reach, -1)},
    }


def _decode_receiver(receiver: Receiver, stored: dict[str, Any]) -> Receiver:
    front_end, bias, experience = map(stored.get, ("front_end", "bias", "experience"))
    return replace(
        receiver,
        front_end=front_end and decode_front_end(front_end, receiver.site),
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
