"""Trace paths with Sionna RT. One antenna is traced; the array is applied analytically afterwards."""

import os
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from unilocpro.arrays import Bools, Metres
from unilocpro.errors import UserError, UserNote
from unilocpro.radio.channel import direction_cosines
from unilocpro.radio.paths import PathSets
from unilocpro.radio.stations import can_fix, joined
from unilocpro.raytracing import llvm
from unilocpro.raytracing.origin import local_origin
from unilocpro.raytracing.scene_files import mended_xml
from unilocpro.settings.simulation import Tracing
from unilocpro.settings.site import SPEED_OF_LIGHT, Site

# The most receivers that are traced together. Each size compiles kernels of its own, so a short batch is padded.
BATCH = 50
# Memory grows with receivers times rays times depth. This many, a full batch at the defaults, take about 1.3 GB.
_MOST_BOUNCES = 15_000_000
# Sionna's buffer for the candidate paths of a batch, of which about 200 MB are set aside at depth 3.
MOST_CANDIDATES = 1_000_000


class Traced(NamedTuple):
    """Attributes:
    direct: Whether each user has a direct path, or to enough stations that geometry can fix it.
    vertices: Of the paths as `PathSets.flat` lists them, shape [paths, depth, 3]; NaN after a path's last.
    """

    paths: PathSets
    direct: Bools
    vertices: Metres


def import_sionna() -> ModuleType:
    os.environ[llvm.VARIABLE] = llvm.find_llvm()[0]
    import sionna.rt

    return sionna.rt


class Tracer:
    def __init__(self, files: dict[str, Path], site: Site, threads: int = 1) -> None:
        """Load the scene made of `files`, as `scene_files` lists them.

        All methods speak the site's coordinates. Only `scene` is moved to a local origin, where those are large.
        """
        self._rt = rt = import_sionna()
        import drjit

        from unilocpro.raytracing.candidates import CandidateSearch

        drjit.set_thread_count(threads)
        self._site = site
        self._name = next(iter(files))
        origin = local_origin(site.base_station.position)
        self._origin = np.array([*origin, 0.0])
        try:
            self.scene = rt.load_scene_from_string(mended_xml(files, origin))
        except (RuntimeError, ValueError) as error:
            raise UserError(f"Sionna cannot load the scene {self._name}: {error}") from None
        # As constants, each scene's materials would be compiled into kernels of its own, for seconds.
        for material in self.scene.radio_materials.values():
            drjit.make_opaque(material.relative_permittivity, material.conductivity)
        self.scene.tx_array = self.scene.rx_array = rt.PlanarArray(
            num_rows=1, num_cols=1, pattern="iso", polarization="V"
        )
        self._station = rt.Transmitter("base-station", (site.base_station.position - self._origin).tolist())
        self.scene.add(self._station)
        self._receivers: list[Any] = []
        self._solver = rt.PathSolver(deterministic=True)
        self._search = self._solver._candidate_generator = CandidateSearch()

    def triangles(self) -> Metres:
        """All of the scene's faces, shape [triangles, 3 corners, 3]."""
        meshes = [np.zeros((0, 3, 3))]
        for shape in self.scene.mi_scene.shapes():
            corners = shape.vertex_positions_buffer().numpy().reshape(-1, 3)
            meshes.append(corners[shape.faces_buffer().numpy().reshape(-1, 3)])
        # Mitsuba lists its shapes in an order that changes from one load to the next.
        meshes.sort(key=lambda mesh: (len(mesh), mesh[:1].ravel().tolist()))
        return np.concatenate(meshes) + self._origin

    def tune(self) -> None:
        """Set the site's carrier, at which every material must be defined."""
        try:
            self.scene.frequency = self._site.carrier_hz
        except ValueError as error:
            raise UserError(f"carrier_hz does not suit the scene {self._name}: {error}") from None

    def trace(self, positions: Metres, settings: Tracing, back_gain: float = 1.0) -> Traced:
        """The paths of users at `positions` [users, 2]. An array hears those from behind it at `back_gain`.

        A user's paths do not depend on the other users.
        """
        self.tune()
        self._set_batch(int(np.clip(_MOST_BOUNCES // (settings.rays * max(settings.depth, 1)), 1, BATCH)))
        each = [self._trace_station(positions, own, settings, back_gain) for own in self._site.stations]
        paths = joined([traced.paths for traced in each])
        users = np.concatenate([np.repeat(np.arange(len(positions)), traced.paths.count) for traced in each])
        vertices = np.concatenate([traced.vertices for traced in each])[np.argsort(users, kind="stable")]
        return Traced(
            paths, can_fix(np.column_stack([traced.direct for traced in each]), self._site), vertices
        )

    def _set_batch(self, size: int) -> None:
        while len(self._receivers) > size:
            self.scene.remove(self._receivers.pop().name)
        while len(self._receivers) < size:
            self._receivers.append(self._rt.Receiver(f"user-{len(self._receivers)}", [0, 0, 0]))
            self.scene.add(self._receivers[-1])

    def _trace_station(self, positions: Metres, site: Site, settings: Tracing, back_gain: float) -> Traced:
        import drjit

        if self._site.base_stations:
            self._station.position = (site.base_station.position - self._origin).tolist()
            drjit.make_opaque(self._station.position)
        batches, waiting = [], positions - self._origin[:2]
        while len(waiting):
            size = len(self._receivers)
            traced = self._trace_batch(waiting[:size], site, settings, back_gain)
            if self._search.full and size > 1:
                self._set_batch(size // 2)
                continue
            if self._search.full:
                warnings.warn(
                    f"some users have more than {MOST_CANDIDATES:,} candidate paths each in {self._name}, so "
                    "those with the most bounces are left out. Lower tracing.depth or tracing.rays",
                    UserNote,
                    stacklevel=1,
                )
            batches.append(traced)
            waiting = waiting[size:]
        paths, direct, vertices = zip(*batches, strict=True)
        return Traced(
            PathSets.concatenate(paths), np.concatenate(direct), np.concatenate(vertices) + self._origin
        )

    def _trace_batch(self, positions: Metres, site: Site, settings: Tracing, back_gain: float) -> Traced:
        import drjit

        users, batch = len(positions), len(self._receivers)
        z = self._site.user_z(positions + self._origin[:2])
        for index, receiver in enumerate(self._receivers):
            receiver.position = [*positions[index % users].tolist(), float(z[index % users])]
            # As a constant, each position would be compiled into a kernel, which takes as long as tracing it.
            drjit.make_opaque(receiver.position)
        traced = self._solver(
            self.scene,
            max_depth=settings.depth,
            max_num_paths_per_src=MOST_CANDIDATES,
            samples_per_src=settings.rays,
            refraction=settings.refraction,
            diffraction=settings.diffraction,
        )

        def values(tensor: object) -> np.ndarray:
            return np.array(tensor).reshape(batch, -1)[:users].astype(float)

        delay, gain = values(traced.tau), values(traced.a[0]) + 1j * values(traced.a[1])
        valid = (delay >= 0) & np.isfinite(gain) & (gain != 0)
        depth = max(settings.depth, 1)
        touches = np.array(traced.interactions).reshape(depth, batch, -1)[:, :users] != 0
        vertices = np.array(traced.vertices).reshape(*touches.shape[:1], batch, touches.shape[2], 3)[
            :, :users
        ]
        vertices = np.where(touches[..., None], vertices, np.nan)[:, valid].swapaxes(0, 1).astype(float)
        zenith, azimuth, delay = values(traced.theta_t)[valid], values(traced.phi_t)[valid], delay[valid]
        directions = np.column_stack(
            [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
        )
        # Sionna's coefficients leave out the carrier's phase.
        gain = gain[valid] * np.exp(-2j * np.pi * self._site.carrier_hz * delay)
        gain[(directions @ site.base_station.front < 0) & site.base_station.is_array] *= back_gain
        cosine = direction_cosines(directions, site)
        paths = PathSets.from_flat(gain, cosine, delay * SPEED_OF_LIGHT, valid.sum(axis=1))
        return Traced(paths, (valid & ~touches.any(axis=0)).any(axis=1), vertices)
