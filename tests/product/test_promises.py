"""Programs written against a release keep working, and files stored by one keep opening.

`public.txt` lists what is promised. A line may be added there, but never changed or taken out. Running this
file as a script adds the new ones. A default that gave wrong results may be corrected: `CORRECTED` lists those.
"""

import inspect
import shutil
from pathlib import Path

import click
import netCDF4
import numpy as np
import pytest

import geocrust
import geocrust.testing
from geocrust.cli.main import main
from geocrust.core.runtime.options import Options
from geocrust.core.runtime.registry import KINDS, Hooks, registry
from geocrust.workflows.synth import synth_command

HERE = Path(__file__).parent
# Each of these options is still there, and a value that the user states keeps its meaning.
CORRECTED = {
    "compare(model_error=0.1)": "fixed errors gave ellipsoids that held 6 to 100 % where they should hold 68 %",
    "locate(model_error=0.1)": "the same",
    "locate(pick_error=0.1)": "the same",
    "inversion hk thickness=(20, 60, 0.1)": "crusts of 12 and 70 km came out as 43 and 52 km",
}


def parameters(name, function):
    yield name
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        position = f"#{place} " if p.kind is p.POSITIONAL_OR_KEYWORD else ""
        simple = isinstance(p.default, str | int | float | tuple | None)
        default = "" if p.default is p.empty else f"={p.default!r}" if simple else "=..."
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        yield f"{name}({position}{stars}{p.name}{default})"


def members(name, cls):
    yield name
    if not issubclass(cls, Options | Exception):
        yield from parameters(name, cls)
    for key, member in vars(cls).items():
        if not key.startswith(("_", "model_")):
            function = getattr(member, "__func__", member)
            yield from (
                parameters(f"{name}.{key}", function) if inspect.isfunction(function) else [f"{name}.{key}"]
            )


def flags(name, command):
    yield name
    if isinstance(command, click.Group):
        for sub in command.list_commands(None):
            yield from flags(f"{name} {sub}", command.get_command(None, sub))
    for p in command.params:
        if p not in getattr(command, "shared", ()) or name == "geocrust info":
            yield from (f"{name} {flag}" for flag in (*p.opts, *p.secondary_opts))


def public_surface():
    named = {name: getattr(geocrust, name) for name in geocrust.__all__}
    named |= {f"testing.{name}": getattr(geocrust.testing, name) for name in geocrust.testing.__all__}
    for package in (geocrust.forward, geocrust.forward.kernels, geocrust.inverse, geocrust.figures):
        prefix = package.__name__.removeprefix("geocrust.")
        named |= {f"{prefix}.{name}": getattr(package, name) for name in package.__all__}
    named |= {f"synth.{kind}": synth_command(kind) for kind in ("picks", "rf", "dispersion")}
    for name, item in named.items():
        yield from (
            members(name, item)
            if inspect.isclass(item)
            else parameters(name, item)
            if inspect.isfunction(item)
            else [name]
        )
    yield from (f"hook {name}" for name in vars(Hooks) if name.startswith("geocrust_"))
    for kind in KINDS:
        for name, plugin in registry().all(kind).items():
            if registry().package_of(plugin) == "geocrust":
                yield f"{kind.kind} {name}"
                for key, field in plugin.model_fields.items():
                    default = (
                        "" if field.is_required() else f"={field.get_default(call_default_factory=True)!r}"
                    )
                    yield f"{kind.kind} {name} {key}{default}"
    yield from flags("geocrust", main)


def promised():
    return set((HERE / "public.txt").read_text(encoding="utf-8").splitlines())


def test_the_public_surface_is_the_promised_one():
    offered = set(public_surface())
    assert promised() - offered == set(CORRECTED), "a promise is broken"
    assert {line.partition("=")[0] for line in CORRECTED} <= {line.partition("=")[0] for line in offered}
    assert not offered - promised(), "these would be promised from now on; list them if that is meant"


def test_a_model_of_format_version_1_opens_whole():
    """Sediments 2 km thick with Vp 2 + z under a top at -0.5 km; Moho 30 + 0.05 x; crust Vp 5.8 + 0.02 z + 0.001 y."""
    model = geocrust.read(HERE / "stored" / "model-v1.nc")
    lon, lat = model.grid.projection.inverse(20, 10)
    found = model.sample(lon, lat, [0.5, 20, 30.9, 31.1])
    np.testing.assert_allclose(found["vp"], [3, 6.21, 6.428, 8], atol=1e-6)
    assert list(found["layer"]) == ["sediments", "crust", "crust", "mantle"]
    assert found["vp_sigma"][1] == pytest.approx(0.1)
    surfaces = model.sample_surfaces(lon, lat)
    assert [surfaces[name] for name in ("moho", "moho_sigma", "carbonates")] == pytest.approx([31, 2, 6])
    assert model.tables["crust_base_data"]["value"].tolist() == [30.0]
    assert (model.attrs["title"], model.region, model.unit("porosity")) == ("Stored", (15, 17, 44, 45.5), "1")


def test_a_profile_of_format_version_1_opens_whole():
    profile = geocrust.read(HERE / "stored" / "profile-v1.nc")
    np.testing.assert_allclose(profile.sample(0, 0, [15, 40])["vp"], [6, 8])
    assert profile.moho == 30


def test_an_ensemble_of_format_version_1_opens_whole():
    import xarray as xr

    path = HERE / "stored" / "ensemble-v1.nc"
    ensemble = geocrust.read(path)
    with xr.open_dataset(path, group="posterior") as stored:
        expected = stored["vs"].stack(sample=("chain", "draw")).T
        np.testing.assert_allclose(ensemble.at(stored["depth"].to_numpy(), "vs"), expected, rtol=1e-6)
        np.testing.assert_allclose(ensemble.moho, stored["moho"].to_numpy().ravel())
    assert (ensemble.station, ensemble.lon, ensemble.lat, ensemble.elevation) == ("ABC", 16, 45, 500)


@pytest.mark.parametrize("name", ["model-v1.nc", "ensemble-v1.nc"])
def test_a_newer_version_is_refused(name, tmp_path):
    path = shutil.copy(HERE / "stored" / name, tmp_path)
    with netCDF4.Dataset(path, "a") as file:
        file.geocrust_format_version = 2
    with pytest.raises(geocrust.GeocrustError, match=r"version 2.*Upgrade"):
        geocrust.read(path)


if __name__ == "__main__":
    (HERE / "public.txt").touch()
    (HERE / "public.txt").write_text(
        "\n".join(sorted(promised() | set(public_surface()))) + "\n", encoding="utf-8"
    )
