"""Do a built model's errors hold? These are its rows of `calibration.py`'s table. `--quick` takes fewer trials.

Run alone, it also sets kriging beside scikit-learn's Gaussian process, if that is installed.
"""

import importlib.util
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA
from scipy.spatial.distance import cdist

import geocrust
from geocrust import Interpolator, Projection, Samples

REGIONS = {"the Alps": (4, 24, 39, 51), "Iberia": (-10, 3, 36, 44), "Anatolia": (26, 44, 36, 42)}
Trial = tuple[Samples, Samples]


def european_moho() -> pd.DataFrame:
    table = pd.read_csv(DATA / "moho-europe" / "seisCRUST_thickness_europe.csv")
    table = table.rename(columns={"LONG": "lon", "LAT": "lat", "MOHO_DEPTH": "moho"})
    return table.groupby(["lon", "lat"], as_index=False)["moho"].mean()


def built(table: pd.DataFrame, region: tuple, *others: dict, **base: object) -> geocrust.Model:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "moho.csv"
        table.to_csv(path, index=False)
        crust = {"name": "crust", "vp": 6.2, "base": {"sources": [str(path), *others], **base}}
        grid = {"region": region, "spacing": 25, "depths": [0, 100, 50]}
        return geocrust.build({"grid": grid, "layers": [crust, {"name": "mantle", "vp": 8.1}]})


def background_rows(name: str, quick: bool) -> Iterator[dict]:
    """Depths withheld from a Moho with CRUST1.0 beyond 100 km of the others.

    `moho_sigma` is the error of the true depth, so a withheld measurement's own error, the fitted nugget,
    is added to it. The figure without that is given too.
    """
    region = REGIONS[name]
    table = european_moho()
    table = table[geocrust.Region(*region).contains(table["lon"], table["lat"])]
    west, south = (table[axis] < table[axis].median() for axis in ("lon", "lat"))
    splits = {
        "a random fifth": [np.random.default_rng(0).random(len(table)) < 0.2],
        "each half": [west, ~west] if quick else [west, ~west, south, ~south],
    }
    for which, withheld in splits.items():
        within, alone = [], []
        for out in withheld:
            model = built(table[~out], region, {"path": str(DATA / "crust1"), "beyond": 100})
            found = model.sample_surfaces(table["lon"][out], table["lat"][out])
            nugget = model.tables["crust_base_variogram"]["model"].iloc[0]
            miss = np.abs(found["moho"] - table["moho"][out])
            within.append(np.mean(miss < 2 * np.sqrt(found["moho_sigma"] ** 2 + nugget)))
            alone.append(np.mean(miss < 2 * found["moho_sigma"]))
        holds = f"{shares(within)}; without the measurements' error {shares(alone)}"
        test = f"Moho of {name} with CRUST1.0 beyond the data, {which} withheld: within 2σ"
        yield {"test": test, "should_hold": "95 %", "holds": holds}


def shares(values: list) -> str:
    return ", ".join(f"{value:.0%}" for value in values)


def small_sets(count: int) -> list[Trial]:
    """Sets of 20 to 50 real Moho depths in squares 300 to 1,000 km wide, each with up to 150 others to predict."""
    table, random = european_moho(), np.random.default_rng(7)
    trials: list[Trial] = []
    while len(trials) < count:
        lon, lat, _ = table.iloc[random.integers(len(table))]
        everything = Samples(
            np.column_stack(Projection.local(lon, lat).forward(table["lon"], table["lat"])),
            table["moho"].to_numpy(),
        )
        size = random.choice([20, 30, 50])
        rows = random.permutation(
            np.flatnonzero((np.abs(everything.positions) < random.choice([150, 300, 500])).all(1))
        )
        if len(rows) >= size + 30:
            trials.append((everything.take(rows[:size]), everything.take(rows[size : size + 150])))
    return trials


def kriged(trials: list[Trial]) -> tuple[np.ndarray, np.ndarray]:
    """For each trial, the RMSE and the share within 2σ."""
    scores = []
    for known, withheld in trials:
        found = Interpolator.named("kriging").fit(known).predict(withheld.positions)
        miss = np.abs(found.value - withheld.values)
        scores.append((np.sqrt(np.mean(miss**2)), np.mean(miss < 2 * found.sigma_new)))
    return tuple(np.transpose(scores))


def draws_row(count: int) -> dict:
    """The covariance of drawn Mohos between 60 nodes, against ordinary kriging's by dense linear algebra."""
    table = european_moho().query("13 < lon < 20 and 42 < lat < 47")[::4]
    variogram = {"name": "kriging", "variogram": "exponential", "nugget": 2, "sill": 60, "range": 300}
    model = built(table, (13, 20, 42, 47), interpolator=variogram)
    nodes = np.random.default_rng(0).choice(model.top.size, 60, replace=False)
    targets = np.column_stack([axis.ravel()[nodes] for axis in np.meshgrid(model.grid.x, model.grid.y)])
    data = np.column_stack(model.grid.projection.forward(table["lon"], table["lat"]))
    ones = np.ones((1, len(data)))
    matrix = np.block([[60 * np.exp(-cdist(data, data) / 300) + 2 * np.eye(len(data)), ones.T], [ones, 0]])
    right = np.vstack([60 * np.exp(-cdist(data, targets) / 300), np.ones(len(targets))])
    expected = 60 * np.exp(-cdist(targets, targets) / 300) - right.T @ np.linalg.solve(matrix, right)
    draws = np.array([model.draw(seed).all_maps["moho"].ravel()[nodes] for seed in range(count)])
    errors = draws - model.all_maps["moho"].ravel()[nodes]
    sampling = np.sqrt((expected**2 + np.outer(expected.diagonal(), expected.diagonal())) / count)
    within = np.abs(errors.T @ errors / count - expected) < 2 * sampling
    test = f"Covariances of {count:,} drawn Mohos between 60 places: within two sampling errors of the closed form"
    return {"test": test, "should_hold": "95 %", "holds": shares([within[np.triu_indices(60)].mean()])}


def rows(quick: bool) -> list[dict]:
    """Rows with the keys `test`, `should_hold` and `holds`."""
    with warnings.catch_warnings(action="ignore", category=geocrust.GeocrustWarning):
        found = [
            row for name in list(REGIONS)[: 1 if quick else None] for row in background_rows(name, quick)
        ]
        trials = small_sets(30 if quick else 150)
        test = f"Kriging of {len(trials)} sets of 20 to 50 real Moho depths: others within 2σ"
        found.append({"test": test, "should_hold": "95 %", "holds": shares([kriged(trials)[1].mean()])})
        return [*found, draws_row(200 if quick else 1000)]


def beside_gaussian_process(trials: list[Trial]) -> None:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    ours = kriged(trials)[0]
    for smoothness in (0.5, 1.5):
        kernel = kernels.ConstantKernel() * kernels.Matern(100, (5, 5000), smoothness) + kernels.WhiteKernel(
            0.2
        )
        theirs = []
        for known, withheld in trials:
            with warnings.catch_warnings(action="ignore"):
                process = GaussianProcessRegressor(kernel, normalize_y=True).fit(
                    known.positions, known.values
                )
            theirs.append(np.sqrt(np.mean((process.predict(withheld.positions) - withheld.values) ** 2)))
        print(
            f"RMSE over that of a Gaussian process with a Matérn {smoothness} kernel: "
            f"{np.mean(ours / theirs):.3f}, and lower in {np.sum(ours < theirs)} of {len(trials)} sets"
        )


if __name__ == "__main__":
    quick = "--quick" in sys.argv
    for row in rows(quick):
        print("| {test} | {should_hold} | {holds} |".format(**row))
    if importlib.util.find_spec("sklearn"):
        beside_gaussian_process(small_sets(30 if quick else 150))
