import numpy as np
import pytest
import shapely
from geocrust_rasters.esri import EsriAscii
from geocrust_rasters.sibson import NaturalNeighbour
from numpy.testing import assert_allclose

from geocrust import Export, GeocrustError, Model, Projection, Samples
from geocrust.testing import check_format, check_interpolator

RASTER = "NCOLS 3\nNROWS 2\nXLLCORNER {}\nYLLCORNER {}\nCELLSIZE {}\nNODATA_value -1\n1 2 3\n4 5 -1\n"


def test_they_conform():
    check_format(EsriAscii)
    check_interpolator(NaturalNeighbour)


def test_rows_run_from_north_to_south_and_values_sit_in_the_cells_centres(tmp_path):
    (tmp_path / "a.asc").write_text(RASTER.format(10, -40, 1))
    model = EsriAscii().read(tmp_path / "a.asc", Model)
    assert_allclose(model.sample_surfaces([10.5, 10.5, 12.5], [-38.5, -39.5, -39.5])["value"], [1, 4, np.nan])
    EsriAscii(surface="value").write(model, tmp_path / "b.asc", Export(spacing=111.195 / 2))
    assert_allclose(np.loadtxt(tmp_path / "b.asc", skiprows=6)[1:4, 1], [1, 2.5, 4])


def test_a_raster_in_metres_needs_its_crs(tmp_path):
    (tmp_path / "a.asc").write_text(RASTER.format(499_500, -500, 1000))
    with pytest.raises(GeocrustError, match="not in degrees"):
        EsriAscii().read(tmp_path / "a.asc", Model)
    (tmp_path / "a.prj").write_text(Projection("EPSG:32633").crs.to_wkt("WKT1_ESRI"))
    assert EsriAscii().read(tmp_path / "a.asc", Model).sample_surfaces(15, 0)["value"] == pytest.approx(4)


def test_weights_are_the_areas_that_voronoi_cells_lose():
    def areas(points):
        cells = shapely.voronoi_polygons(
            shapely.multipoints(points), extend_to=shapely.box(-9, -9, 9, 9)
        ).geoms
        return np.array([next(c.area for c in cells if c.contains(shapely.Point(p))) for p in points])

    random = np.random.default_rng(0)
    points, values, targets = random.random((40, 2)), random.random(40), random.uniform(0.3, 0.7, (5, 2))
    lost = [areas(points) - areas(np.vstack([points, target]))[:-1] for target in targets]
    found = NaturalNeighbour().fit(Samples(points, values)).predict(targets).value
    assert_allclose(found, [np.average(values, weights=weights) for weights in lost])


def test_a_plane_is_kept_on_a_regular_grid_and_on_its_rim():
    points, targets = (np.mgrid[0:4.1:step, 0:4.1:step].reshape(2, -1).T for step in (1, 0.25))
    fit = NaturalNeighbour().fit(Samples(points, 1 + points @ [2, 3]))
    assert_allclose(fit.predict(targets).value, 1 + targets @ [2, 3])
    assert np.isnan(fit.predict(np.array([[5.0, 1.0]])).value).all()
