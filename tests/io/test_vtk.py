import shutil
import subprocess

import numpy as np
import pytest
import pyvista
from support import dipping_model, needs

import geocrust

STATIONS = geocrust.Stations({"station": ["A"], "lon": [16], "lat": [44.75], "elevation": [1500]})


@pytest.fixture
def folder(tmp_path):
    geocrust.export(dipping_model(), format="vtk", output=tmp_path / "vtk", stations=STATIONS)
    return tmp_path / "vtk"


def test_z_is_up_and_the_moho_sharp(folder):
    volume = pyvista.read(folder / "volume.vtu")
    probes = pyvista.PolyData([[20.0, 10, -30.99], [20.0, 10, -31.01]]).sample(volume, tolerance=1e-6)
    np.testing.assert_allclose(probes["vp"], [5.8 + 0.02 * 30.99 + 0.01, 8], atol=1e-5)
    assert list(probes["layer"]) == [0, 1]
    assert (volume.compute_cell_sizes()["Volume"] > 0).all()
    moho = pyvista.read(folder / "moho.vtp").points
    np.testing.assert_allclose(moho[:, 2], -30 - 0.05 * moho[:, 0])
    np.testing.assert_allclose(pyvista.read(folder / "stations.vtp").points, [[0, 0, 1.5]], atol=1e-6)


@needs("pvpython")
def test_paraview_opens_the_files(folder):
    script = """
from paraview.simple import OpenDataFile
for name in ("volume.vtu", "moho.vtp", "stations.vtp"):
    reader = OpenDataFile(name)
    reader.UpdatePipeline()
    print(name, reader.GetDataInformation().GetNumberOfCells() > 0, sorted(reader.PointData.keys()))
"""
    (folder / "open.py").write_text(script)
    system = {"PATH": "/usr/bin:/bin"}  # ParaView must not pick up this environment's Python
    command = [shutil.which("pvpython"), "open.py"]
    output = subprocess.run(
        command, cwd=folder, env=system, capture_output=True, text=True, timeout=120
    ).stdout
    assert "volume.vtu True ['density', 'vp', 'vs']" in output
    assert "moho.vtp True ['depth']" in output
    assert "stations.vtp True" in output


@pytest.mark.parametrize("name", ["rays.csv", "rays.vtp"])
def test_events_rays_and_coast_share_the_volumes_axes(tmp_path, name):
    model = dipping_model()
    source = (16.1, 44.8, 9.0)
    profile = geocrust.Profile([0.0], {"vp": [6.0]})  # its rays are written about another origin
    geocrust.traveltime(profile, source=source, stations=STATIONS, phase="P", rays=tmp_path / name)
    events = geocrust.Picks(dict(zip(("lon", "lat", "depth"), np.array(source)[:, None], strict=True)))
    geocrust.export(model, format="vtk", output=tmp_path / "vtk", events=events, rays=tmp_path / name)
    hypocentre = [*model.grid.projection.forward(*source[:2]), -9]
    np.testing.assert_allclose(pyvista.read(tmp_path / "vtk/events.vtp").points, [hypocentre], atol=1e-3)
    rays = pyvista.read(tmp_path / "vtk/rays.vtp")
    np.testing.assert_allclose(rays.points[[0, -1]], [hypocentre, [0, 0, 1.5]], atol=1e-3)
    assert list(rays["station"]) == ["A"]
    coast = pyvista.read(tmp_path / "vtk/coastline.vtp").points
    assert (
        np.isfinite(model.sample_surfaces(*model.grid.projection.inverse(*coast[:, :2].T))["top"]).mean()
        > 0.99
    )
    compile((tmp_path / "vtk/open_in_paraview.py").read_text(encoding="utf-8"), "script", "exec")
