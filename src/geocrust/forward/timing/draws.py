"""What a model's uncertainty does to travel times, to first order, along the rays of the model itself."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from geocrust.core.data.points import Stations
from geocrust.core.model.layer_errors import DELAYS, layers_of
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.runtime.executor import parallel_map
from geocrust.core.runtime.limits import require_memory
from geocrust.forward.timing.phases import PHASES, VELOCITIES, Rays
from geocrust.forward.timing.profile import ProfileTimes
from geocrust.forward.timing.tables import MeshTimes

DRAWS_1D = 100
DRAWS_3D = 32
_LEAST_DRAWS = 16
_MOST_CHANGES = 30_000_000  # rays times draws; beyond it, the default is fewer draws
_NUDGE = 1e-4  # of a velocity, for the derivative by it
_COLUMNS = 48  # along the longer side of the volume
_LEVELS = 30  # over its depth
_RAYS = 4000  # traced at a time
_LEVEL_RAY = 0.1  # the sine of the dip below which a ray just above an interface runs along it


def draw_count(medium: Medium, asked: int | None, rays: int = 1) -> int:
    """How many draws to take: those `asked` for, or by default some if the model has any to give."""
    if asked is None:
        usual = DRAWS_1D if isinstance(medium, Profile) else DRAWS_3D
        return medium.can_draw * min(usual, max(_MOST_CHANGES // max(rays, 1), _LEAST_DRAWS))
    if asked and not medium.can_draw:
        medium.draw()  # which says how to get a model that has draws
    return asked


def time_changes(
    medium: Medium,
    times: MeshTimes | ProfileTimes,
    points: np.ndarray,
    station: np.ndarray,
    wave: np.ndarray,
    draws: int,
) -> np.ndarray:
    """What each draw of the model adds to the time of each ray, s, shaped (rays, draws). Draw n has the seed n."""
    require_memory(20.0 * len(wave) * draws, f"{draws} draws for {len(wave):,} times", "Lower --draws.")
    if isinstance(times, ProfileTimes):
        return _in_layers(times, points, station, wave, draws)
    assert isinstance(medium, Model)
    changes = _Changes(medium, times, np.unique(wave % 2), draws)

    def along(rows: np.ndarray) -> np.ndarray:
        return changes.along(_traced(times, points[rows], station[rows], wave[rows]), wave[rows] % 2)

    batches = np.split(np.arange(len(wave)), np.arange(_RAYS, len(wave), _RAYS))
    return np.vstack(list(parallel_map(along, batches, label="Rays")))


def delay_changes(profile: Profile, stations: Stations, draws: int) -> np.ndarray:
    """The changes of a minimum 1-D model's station delays that go with its draws, s, shaped (2, stations, draws)."""
    assert profile.uncertainty is not None
    errors = profile.uncertainty
    drawn = np.transpose([errors.draw(seed) for seed in range(draws)])
    found = np.zeros((2, len(stations), draws))
    for wave, quantity in enumerate(DELAYS):
        if len(rows := errors.rows(quantity)):
            labels = errors.labels.iloc[rows]
            listed = stations.find(labels["station"], labels["network"], labels.get("sensor_codes"))
            found[wave, listed[listed >= 0]] = drawn[rows[listed >= 0]]
    return found


def _in_layers(
    times: ProfileTimes, points: np.ndarray, station: np.ndarray, wave: np.ndarray, draws: int
) -> np.ndarray:
    """δT = Σ (∂T/∂v) δv over the layers, with the derivatives from a small change of each layer in turn."""
    profile = times.profile
    errors = profile.uncertainty
    assert errors is not None
    drawn = np.transpose([errors.draw(seed) for seed in range(draws)])
    tops = np.unique(errors.labels["top"].dropna())
    layer = layers_of(profile.depth, tops)
    names = [name for name in VELOCITIES if name in profile.fields]
    time = times(points, station, wave)[0]
    by_log_velocity = np.empty((len(wave), len(tops)))
    for k in range(len(tops)):
        faster = {name: profile.fields[name] * (1 + _NUDGE * (layer == k)) for name in names}
        nudged = ProfileTimes(replace(profile, fields=faster), times.frame, times.stations)
        by_log_velocity[:, k] = (nudged(points, station, wave)[0] - time) / _NUDGE
    # A time may jump where a ray passes from one solver or branch to another. No layer holds more than all of it.
    by_log_velocity = np.clip(by_log_velocity, -time[:, None], 0.0)
    found = np.zeros((len(wave), draws), dtype=np.float32)
    for kind, name in enumerate(VELOCITIES):
        if len(rows := errors.rows(name)) and name in names:
            velocity = profile.sample(0, 0, tops, [name])[name]
            own = wave % 2 == kind
            found[own] = by_log_velocity[own] @ (drawn[rows] / velocity[:, None])
    return found


def _traced(times: MeshTimes, points: np.ndarray, station: np.ndarray, wave: np.ndarray) -> Rays:
    direct = wave < PHASES.index("Pn")
    paths = np.empty(len(wave), dtype=object)
    if direct.all():
        return times.rays(points, station, wave)
    if direct.any():
        traced = times.rays(points[direct], station[direct], wave[direct]).paths()
        for row, path in zip(np.flatnonzero(direct), traced, strict=True):
            paths[row] = path
    for row in np.flatnonzero(~direct):
        paths[row] = times.path(points[row], station[row], wave[row])
    return Rays(times.frame, np.vstack(list(paths)), np.cumsum([0, *map(len, paths)]))


class _Changes:
    """How each draw differs from a 3-D model, on levels that divide each layer evenly and move with its surfaces.

    A ray is carried along with the levels. By Fermat's principle, the time along it is right to first order:

        δT = ∫ δs dl + ∫ s (dz/dl) d(δz)

    where δs is the change of slowness at a level, and δz that of the level's depth. So a head wave stays on its
    interface, and each crossing of one adds δz times the jump in vertical slowness.
    """

    def __init__(self, model: Model, times: MeshTimes, kinds: Iterable[int], draws: int) -> None:
        self.model = model
        self.kinds = list(kinds)
        low, high = times.reach
        self.corner = low[:2]
        counts = np.ceil(_COLUMNS * (high - low)[:2] / (high - low)[:2].max()).astype(int) + 1
        self.steps = (high - low)[:2] / (counts - 1)
        x, y = np.meshgrid(*(np.linspace(low[k], high[k], counts[k]) for k in (0, 1)), indexing="ij")
        self.lonlat = times.frame.lonlat(np.column_stack([x.ravel(), y.ravel()]))
        self.bottom = high[2]
        self.level_step = (high - low)[2] / _LEVELS
        thickest = np.fmax.reduce(np.diff(self._surfaces(model.columns(*self.lonlat).surfaces)), initial=0.0)
        self.cells = np.maximum(np.ceil(thickest / self.level_step), 2).astype(int)
        self.first_level = np.r_[0, np.cumsum(self.cells + 1)]
        mean = self._sampled(model)
        found = parallel_map(lambda seed: self._sampled(model.draw(seed)) - mean, range(draws), label="Draws")
        changes = np.nan_to_num(np.stack([change.astype(np.float32) for change in found], axis=-1))
        self.values = changes.reshape(len(mean), *counts, -1, draws)
        """δz, then δs of each kind of wave; shaped (1 + kinds, x, y, levels, draws). Zero outside the model."""

    def _surfaces(self, surfaces: np.ndarray) -> np.ndarray:
        """The model's own floor says nothing of how deep the rays go, so the volume's stands in for it."""
        found = surfaces.copy()
        found[:, -1] = np.maximum(np.minimum(surfaces[:, -1], self.bottom), surfaces[:, -2])
        return found

    def _sampled(self, model: Model) -> np.ndarray:
        """The depth and the slownesses of each level, shaped (1 + kinds, columns, levels)."""
        columns = model.columns(*self.lonlat)
        surfaces = self._surfaces(columns.surfaces)
        layer = np.repeat(np.arange(len(self.cells)), self.cells + 1)
        fraction = np.concatenate([np.linspace(0, 1, cells + 1) for cells in self.cells])
        depth = surfaces[:, layer] + fraction * np.diff(surfaces)[:, layer]
        speeds = [columns.values(VELOCITIES[kind], depth, layer=layer) for kind in self.kinds]
        return np.array([depth, *(1 / np.where(speed > 0, speed, np.nan) for speed in speeds)])

    def along(self, rays: Rays, kinds: np.ndarray) -> np.ndarray:
        """δT, s, shaped (rays, draws). `kinds` is 0 for each P ray, and 1 for each S."""
        from geocrust.forward.timing.integrals import add_at_points

        ray, middle, length = rays.segments()
        descent = np.delete(np.diff(rays.points[:, 2]), rays.offsets[1:-1] - 1) / np.maximum(length, 1e-12)
        columns = self.model.columns(*rays.frame.lonlat(middle))
        depth = middle[:, 2:]
        sunk = depth + (np.abs(descent[:, None]) < _LEVEL_RAY) * self.level_step / 4
        layer = columns.layer_at(sunk, rock=True)
        surfaces = self._surfaces(columns.surfaces)
        top, base = (np.take_along_axis(surfaces, layer + k, axis=1) for k in (0, 1))
        fraction = np.clip((depth - top) / np.maximum(base - top, 1e-9), 0, 1)
        place = np.hstack(
            [
                (middle[:, :2] - self.corner) / self.steps,
                self.first_level[layer] + fraction * self.cells[layer],
            ]
        )
        inside = (layer[:, 0] >= 0) & np.isfinite(place).all(axis=1)
        place[~inside] = 0.0

        found = np.zeros((len(kinds), self.values.shape[-1]), dtype=np.float32)
        vertical_slowness = np.zeros(len(ray))
        for number, kind in enumerate(self.kinds, 1):
            own = inside & (kinds[ray] == kind)
            speed = columns.values(VELOCITIES[kind], np.clip(depth, top, base), layer=layer)[:, 0]
            vertical_slowness[own] = descent[own] / speed[own]
            add_at_points(self.values[number], place[own], length[own], ray[own], found)
        # By parts, the second integral is Σ δz times the fall in s dz/dl at each bend. The ends stay where they are.
        bend = np.nan_to_num(-np.diff(vertical_slowness)) * ((np.diff(ray) == 0) & inside[1:] & inside[:-1])
        add_at_points(self.values[0], (place[1:] + place[:-1]) / 2, bend, ray[1:].copy(), found)
        return found
