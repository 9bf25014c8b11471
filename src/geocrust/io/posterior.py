"""The ensemble that `invert rjmcmc` writes."""

import json
from pathlib import Path
from typing import ClassVar

import numpy as np

from geocrust.core.data.ensemble import Ensemble
from geocrust.core.plugin import Format
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.netcdf import is_netcdf, open_netcdf
from geocrust.core.runtime.text import Probe


class Posterior(Format):
    """An ensemble of layered models, as netCDF that ArviZ opens."""

    name: ClassVar[str] = "posterior"
    reads: ClassVar[tuple[type, ...]] = (Ensemble,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        if not is_netcdf(probe):
            return False
        with open_netcdf(probe.path) as file:
            return getattr(file, "geocrust_kind", None) == Ensemble.kind

    def read(self, path: Path, kind: type) -> Ensemble:
        with open_netcdf(path) as file:
            if getattr(file, "geocrust_kind", None) != Ensemble.kind:
                raise GeocrustError("this is not the posterior.nc of 'geocrust invert rjmcmc'.", path)
            draws = file["posterior"]
            moho = np.asarray(draws["moho"][:], dtype=float).ravel()
            top, vs, vpvs, density = (
                np.asarray(draws[f"layer_{name}"][:], dtype=float).reshape(len(moho), -1)
                for name in ("top", "vs", "vpvs", "density")
            )
            lon, lat = (float(getattr(file, name, np.nan)) for name in ("lon", "lat"))
            place = (str(file.station), lon, lat, float(file.elevation))
            if hasattr(file, "converged"):
                converged, misfit = bool(file.converged), float(file.misfit)
                return Ensemble(top, vs, vpvs, density, moho, *place, converged, misfit)
            return Ensemble(top, vs, vpvs, density, moho, *place, *_verdict_beside(path))


def _verdict_beside(path: Path) -> tuple[bool | None, float]:
    """Whether the chains converged, and their misfit, for a file that leaves those to its run's summary."""
    try:
        summary = json.loads(path.with_name("summary.json").read_bytes())
        return bool(summary["converged"]), float(summary["misfit"] or np.nan)
    except (OSError, ValueError, LookupError, TypeError):
        return None, np.nan
