"""A folder for SPECFEM3D Cartesian: the mesh, a tomography file per layer, stations and settings."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import Projection
from geocrust.core.model.rock import Rock
from geocrust.core.plugin import Export
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import require_disk
from geocrust.core.runtime.options import Options
from geocrust.core.runtime.run import note, warn
from geocrust.io.specfem.mesh import PERIODS_PER_EDGE, Mesh
from geocrust.io.specfem.meshfiles import tomography_name, write_external, write_internal, write_meshio
from geocrust.io.specfem.meshing import Mesher
from geocrust.io.specfem.numbers import numbers_in
from geocrust.io.specfem.parameters import (
    Setting,
    choose_projection,
    patched,
    read_par_file,
    settings_text,
    zone_of,
)
from geocrust.io.specfem.stations import station_lines
from geocrust.io.specfem.tomography import Tomography

_SIZES = (0.1, 0.25, 0.5, 1.0, 2.0, 2.5, 4.0, 5.0, 8.0, 10.0, 15.0, 20.0, 30.0, 50.0)
_DEFAULT_ELEMENTS = 3e4  # the solver then needs about 1 GB
_DATABASES = "OUTPUT_FILES/DATABASES_MPI"
_SURFACE_WAVE = 2500.0  # m/s; the default record lasts until such a wave has crossed the mesh
_SWITCHED_OFF = (
    "STACEY_INSTEAD_OF_FREE_SURFACE",
    "PML_CONDITIONS",
    "TOPOGRAPHY",
    "ANISOTROPY",
    "USE_SOURCES_RECEIVERS_Z",
    "SAVE_MOHO_MESH",
    "PML_INSTEAD_OF_FREE_SURFACE",
    "BOTTOM_FREE_SURFACE",
    "APPROXIMATE_OCEAN_LOAD",
)
_HARMLESS_ERROR = 0.05  # s
_REFERENCE_FREQUENCY = 1.0  # Hz; about that of the body waves that crustal models are made from


class MeshOptions(Options):
    """The format's own options."""

    min_period: PositiveFloat | None = None
    """Make the elements small enough for this period, in s, instead of --spacing km wide."""
    min_vs: PositiveFloat | None = None
    """Raise slower Vs to this, in km/s, and Vp in proportion. The slowest rock sets the period resolved."""
    min_thickness: PositiveFloat | None = None
    """The height in km that elements keep where a layer thins out. Default: a quarter of their width."""
    cell_means: bool = False
    """Give each integration point the mean over the depths that it stands for, not the value at it. That
    keeps the travel time through thin sediments."""
    crs: str | None = None
    """The mesh's projection. Default: UTM, in the zone of the region's centre."""
    attenuation: bool | None = None
    """Write Qp and Qs: the model's, or else Qs = 50 Vs and Qp = 2 Qs. Default: if the model has qs."""
    reference_frequency: PositiveFloat | None = None
    """The frequency in Hz at which the model's velocities hold, with attenuation. Default: 1."""
    par_file: Path | None = None
    """Your own Par_file. A copy with the settings for this mesh becomes DATA/Par_file."""
    mesher: Literal["external", "internal"] = "external"
    """Write MESH/ for xdecompose_mesh, or DATA/meshfem3D_files/ for xmeshfem3D."""
    meshio: list[Literal["vtu", "xdmf", "gmsh", "exodus"]] = []  # noqa: RUF012
    """Also write the mesh in these formats."""
    skip_outside: bool = False
    """Leave out stations that lie outside the mesh, instead of refusing."""


def write_folder(medium: Medium, folder: Path, export: Export, options: MeshOptions) -> None:
    if export.spacing and options.min_period:
        raise GeocrustError("--spacing and --min-period both set the elements' size. Give one of them.")
    if export.events is not None or export.picks is not None:
        warn("events are not written for SPECFEM, which needs a source's mechanism. Add DATA/CMTSOLUTION.")
    own = read_par_file(options.par_file) if options.par_file else None
    damped = "qs" in medium.field_names if options.attenuation is None else options.attenuation
    fields = ["vp", "vs", "density", *(q for q in ("qp", "qs") if damped and q in medium.field_names)]
    if damped and "qs" not in fields:
        note("The model has no qs, so Qs is 50 times Vs in km/s (Graves and Pitarka, 2010).")
    rock = Rock.of(medium, export, fields)
    projection = choose_projection(
        rock.region, options.crs, medium.grid.projection if isinstance(medium, Model) else None
    )
    size = export.spacing or _default_size(rock, projection)
    if options.min_period:
        size = min(options.min_period * _slowest(rock, options.min_vs) / PERIODS_PER_EDGE, _SIZES[-1])
    while True:
        mesher = Mesher(
            rock, projection, size, min(options.min_thickness or size / 4, size), options.cell_means
        )
        mesh = mesher.mesh()
        layers = range(len(mesh.counts))
        materials = [_finished(mesher.material(mesh, k, fields), options.min_vs, damped) for k in layers]
        period, step = mesh.resolution(materials)
        if period <= (options.min_period or math.inf):
            break
        size *= 0.99 * (options.min_period or 0) / period  # slopes lengthen the edges
    if not options.min_vs and abs(error := mesher.time_error(mesh, materials)) > _HARMLESS_ERROR:
        warn(
            f"SPECFEM's points are too far apart for the thin or steep layers, so S from below is up to "
            f"{abs(error):.2f} s {'late' if error > 0 else 'early'}. Use a closer --spacing"
            f"{'' if options.cell_means else ', or --cell-means'}."
        )
    if export.stations:
        export.stations.warn_of_lost_delays()
    stations = export.stations and station_lines(export.stations, mesh, projection, options.skip_outside)
    rows = sum(material.fields["vp"].size for material in materials)
    require_disk(
        60.0 * rows + 130.0 * len(mesh.elements), folder, f"a mesh of {len(mesh.elements):,} elements"
    )
    for name in ("DATA/tomo_files", _DATABASES):
        (folder / name).mkdir(parents=True)
    for k, (material, names) in enumerate(zip(materials, mesher.names, strict=True)):
        material.write(folder / "DATA" / "tomo_files" / tomography_name(k), names, projection)
    if options.mesher == "external":
        write_external(mesh, folder / "MESH")
    else:
        write_internal(mesh, folder / "DATA" / "meshfem3D_files", zone_of(projection) or 1)
    if options.meshio:
        write_meshio(mesh, materials, folder, list(options.meshio))
    if stations:
        (folder / "DATA" / "STATIONS").write_text(stations)
    settings = _settings(mesh, projection, step, damped, options.mesher == "internal", own)
    if damped:
        settings |= _attenuation_settings(options.reference_frequency or _REFERENCE_FREQUENCY)
    (folder / "DATA" / "Par_file.settings").write_text(settings_text(settings))
    if options.par_file:
        (folder / "DATA" / "Par_file").write_text(patched(options.par_file, settings), encoding="utf-8")
    corners = projection.inverse(mesh.x[[0, -1]] / 1000, mesh.y[[0, -1], None] / 1000)
    if isinstance(medium, Model) and not medium.grid.contains(*corners).all():
        note(
            f"The mesh's corners, outside the region {rock.region}, continue the values at the model's edge."
        )
    _report(mesher, mesh, options, period, step, settings)


def _default_size(rock: Rock, projection: Projection) -> float:
    x0, x1, y0, y1 = projection.bounds(rock.region)
    height = rock.bottom - rock.surfaces(rock.survey())[:, 0].min()
    counts = {size: (x1 - x0) * (y1 - y0) / size**2 * math.ceil(height / size) for size in _SIZES}
    return next((size for size in _SIZES if counts[size] <= _DEFAULT_ELEMENTS), _SIZES[-1])


def _slowest(rock: Rock, min_vs: float | None) -> float:
    """The least Vs (km/s) at the top or the base of any layer: a first guess at the mesh's least."""
    columns = rock.survey()
    surfaces = rock.surfaces(columns)
    slowest = np.inf
    for k, index in enumerate(rock.indices):
        ends = surfaces[:, k : k + 2]
        slowest = columns.values("vs", ends, layer=index)[ends[:, 1] > ends[:, 0]].min(initial=slowest)
    return max(float(slowest), min_vs or 0.0)


def _finished(material: Tomography, min_vs: float | None, damped: bool) -> Tomography:
    """The values as they are written: checked, with any floor on Vs and any Q, and rounded."""
    fields = dict(material.fields)
    if min_vs:
        factor = np.maximum(1000 * min_vs / fields["vs"], 1)
        fields.update(vp=factor * fields["vp"], vs=factor * fields["vs"])
    shear = 4 / 3 * (fields["vs"] / fields["vp"]) ** 2
    if not (shear < 1).all():
        k = np.unravel_index(shear.argmax(), shear.shape)
        raise GeocrustError(
            f"Vp/Vs is {fields['vp'][k] / fields['vs'][k]:.3g} at {-material.z[k[0]] / 1000:g} km, and SPECFEM needs "
            "more than 1.155. Correct the model, in which each layer's values run on past its surfaces."
        )
    if damped:
        qs = fields.pop("qs", 0.05 * fields["vs"])
        fields.update(qp=fields.pop("qp", np.minimum(2, 0.95 / shear) * qs), qs=qs)
        if (shear * fields["qp"] > 1.01 * qs).any():
            warn("where Qp exceeds 0.75 (Vp/Vs)² Qs, SPECFEM takes the bulk Q to be 9000, and so a lower Qp.")
    return replace(material, fields={name: values.round(1) for name, values in fields.items()})


def _settings(
    mesh: Mesh, projection: Projection, step: float, damped: bool, internal: bool, own: dict[str, str] | None
) -> dict[str, Setting]:
    """What Par_file must say. A user's own keeps the length of its record and its number of processes."""
    digits = 1 - math.floor(math.log10(step))
    dt, zone = math.floor(step * 10**digits) / 10**digits, zone_of(projection)
    duration = math.hypot(np.ptp(mesh.x), np.ptp(mesh.y)) / _SURFACE_WAVE
    if own:
        own_dt = numbers_in(own["DT"])[0]
        dt, duration = own_dt if 0 < own_dt < dt else dt, own_dt * numbers_in(own["NSTEP"])[0]
    settings: dict[str, Setting] = {"UTM_PROJECTION_ZONE": zone} if zone else {}
    settings |= {
        "SUPPRESS_UTM_PROJECTION": zone is None,
        "NPROC": own["NPROC"] if own and not internal else 1,
        "NSTEP": max(math.ceil(duration / dt - 1e-6), 1),
        "DT": dt,
        "NGNOD": 8,
        "MODEL": "default",
        "TOMOGRAPHY_PATH": "DATA/tomo_files/",
        "LOCAL_PATH": _DATABASES,
        "ATTENUATION": damped,
        "STACEY_ABSORBING_CONDITIONS": True,
    }
    return settings | dict.fromkeys(_SWITCHED_OFF, False)


def _attenuation_settings(frequency: float) -> dict[str, Setting]:
    """Without these, SPECFEM shifts the velocities from another frequency, or replaces Q or its band."""
    note(f"With attenuation, the model's velocities hold at {frequency:g} Hz (see --reference-frequency).")
    return {
        "ATTENUATION_f0_REFERENCE": frequency,
        "COMPUTE_FREQ_BAND_AUTOMATIC": True,
        "USE_OLSEN_ATTENUATION": False,
    }


def _report(
    mesher: Mesher, mesh: Mesh, options: MeshOptions, period: float, step: float, settings: dict[str, Setting]
) -> None:
    (nz, ny, nx), heights, projection = mesh.shape, np.diff(mesh.z, axis=0) / 1000, mesher.projection
    layers = ", ".join(" + ".join(names) for names in mesher.names)
    note(
        f"SPECFEM: {nx:,} × {ny:,} × {nz:,} elements in {projection.definition}, up to {mesh.width:.3g} km wide "
        f"and {heights.min():.3g} to {heights.max():.3g} km high. Layers: {layers}."
    )
    note(f"Shortest period resolved: {period:.3g} s. Stable time step: {step:.3g} s.")
    missing = ["DATA/CMTSOLUTION", *([] if options.par_file else ["DATA/Par_file (see Par_file.settings)"])]
    first = (
        "xmeshfem3D"
        if options.mesher == "internal"
        else f"xdecompose_mesh {settings['NPROC']} MESH {_DATABASES}"
    )
    note(f"In the folder, add {' and '.join(missing)}, and run: {first}; xgenerate_databases; xspecfem3D")
