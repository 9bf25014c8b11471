"""Hard settings with known answers, and the runs of other programs on our exports of them.

`python tests/targets.py [PROGRAM...]` runs the programs, prints how far each is from the answer, and stores
what they gave in io/target_answers.json.
"""

import json
import re
import subprocess
import sys
import tempfile
import warnings
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Geod
from scipy.optimize import brentq
from support import DATA

import geocrust
from geocrust import Field, Grid, Layer, Model, Picks, Profile, Stations

ANSWERS = Path(__file__).parent / "io" / "target_answers.json"
WGS84 = Geod(ellps="WGS84")
SPHERE = Geod(a=6371000, b=6371000)
VPVS = 1.75
START = pd.Timestamp("2020-01-01")
RING = [(2, 1), (11, 3), (8, 12), (-6, 10), (-12, 2), (-8, -9), (6, -11), (14, -6)]  # km east and north
CLUSTER = [(0.4, 0.3, 8.0), (-0.8, 0.9, 9.2), (1.0, -0.7, 7.1), (-0.3, -1.0, 8.6)]  # and depth


def layered_times(tops, vp, distance, source, receiver):
    """The direct P wave and the head wave along the last layer, by Snell's law in flat layers."""
    edges = np.r_[-np.inf, tops[1:], np.inf]
    slowness = 1 / np.asarray(vp, dtype=float)
    crossed = np.diff(np.clip(edges, *sorted((source, receiver))))
    u, h = slowness[crossed > 0], crossed[crossed > 0]
    p = brentq(lambda p: (h * p / np.sqrt(u**2 - p**2)).sum() - distance, 0, u.min() * (1 - 1e-14))
    legs = np.diff(np.clip(edges, source, tops[-1])) + np.diff(np.clip(edges, receiver, tops[-1]))
    head = distance * slowness[-1] + legs @ np.sqrt(slowness**2 - slowness[-1] ** 2)
    return p * distance + h @ np.sqrt(u**2 - p**2), head


def rock(vp, depth=None):
    vp = np.reshape(vp, (-1, 1, 1))
    return {"vp": Field(vp, depth), "vs": Field(vp / VPVS, depth), "density": Field(2.7)}


def profile(tops, vp):
    vp = np.array(vp, dtype=float)
    return Profile.layered(tops, vp=vp, vs=vp / VPVS, density=np.full(len(vp), 2.7)).split_at(tops[-1])


@dataclass
class Setting:
    """`columns` holds the layers' tops and Vp under each station, through which its rays come."""

    centre: tuple[float, float]
    model: Model | Profile
    columns: list
    places: list = field(default_factory=lambda: RING)
    elevation: float | np.ndarray = 0.0
    sources: list = field(default_factory=lambda: CLUSTER)
    spacing: float = 1.0
    regional: bool = False
    sensors: dict = field(default_factory=dict)

    def lonlat(self, places):
        east, north = np.array(places, dtype=float).T[:2]
        start = [np.full(len(east), angle) for angle in self.centre]
        return WGS84.fwd(*start, np.degrees(np.arctan2(east, north)), 1000 * np.hypot(east, north))[:2]

    @property
    def sites(self):
        lon, lat = self.lonlat(self.places)
        names = [f"S{k}" for k in range(len(lon))]
        return pd.DataFrame(
            {"station": names, "lon": lon, "lat": lat, "elevation": self.elevation} | self.sensors
        )

    @property
    def events(self):
        lon, lat = self.lonlat(self.sources)
        time = START + pd.to_timedelta(np.arange(len(lon)), "h")
        return pd.DataFrame({"time": time, "lon": lon, "lat": lat, "depth": [s[2] for s in self.sources]})

    @property
    def volume(self):
        reach = np.array(self.places)
        margin = 6 + 3 * self.spacing
        lon, lat = self.lonlat([reach.min(axis=0) - margin, reach.max(axis=0) + margin])
        top = min(-np.max(self.elevation) / 1000 - 0.2, 0) if np.max(self.elevation) > 0 else 0
        return {"region": (*lon, *lat), "depths": (top, 42 if self.regional else 16)}

    def picks(self, figure=WGS84, start_off=0.0):
        """Exact P and S. A regional bulletin has Pg and Pn, and at its last station has missed Pn."""
        rows = []
        for event in self.events.itertuples():
            for site, (tops, vp) in zip(self.sites.itertuples(), self.columns, strict=True):
                x = figure.inv(event.lon, event.lat, site.lon, site.lat)[2] / 1000
                ends = (event.depth, -site.elevation / 1000)
                # On the sphere, a wave's way is shorter the deeper it runs.
                shrink = 1 - np.array([np.mean(ends), tops[-1]]) / 6371 * (figure is SPHERE)
                direct, head = (layered_times(tops, vp, x * shrink[k], *ends)[k] for k in (0, 1))
                times = {"g": direct} if self.regional else {"": direct}
                if self.regional and head < direct and site.Index < len(self.places) - 1:
                    times["n"] = head
                for wave, factor in (("P", 1), ("S", VPVS)):
                    for path, time in times.items():
                        when = event.time + pd.Timedelta(seconds=time * factor)
                        rows.append(
                            (event.Index, site.station, getattr(site, "location", ""), wave + path, when)
                        )
        events = self.events
        turn = np.array([1, -1, -1, 1])
        events["lat"] += start_off * turn / 111
        events["depth"] += start_off * turn[[0, 2, 3, 1]]
        return Picks(
            events, pd.DataFrame(rows, columns=["event_index", "station", "location", "phase", "time"])
        )

    def misses(self, found):
        """How far (km) rows of longitude, latitude and depth are from the sources."""
        lon, lat, depth = np.array(found).T
        across = WGS84.inv(lon, lat, self.events["lon"], self.events["lat"])[2] / 1000
        return np.hypot(across, depth - self.events["depth"].to_numpy())


def plain(centre):
    tops, vp = [0, 4, 30], [5.0, 6.0, 8.0]
    return Setting(centre, profile(tops, vp), [(tops, vp)] * len(RING))


def basin():
    """East of the centre, 3 km of sediment whose Vp rises from 1.8 to 3.6 km/s; to the west, bare rock."""
    grid = Grid.covering((15.6, 16.4, 44.7, 45.3), 1)
    thickness = 3 * np.clip((np.broadcast_to(grid.x, grid.shape) + 3) / 2, 0, 1)
    layers = [
        Layer("sediments", thickness, rock([1.8, 3.6], np.array([0.0, 3.0]))),
        Layer("crust", 30, rock(6.0)),
        Layer("mantle", 50, rock(8.0)),
    ]
    tops = np.linspace(0, 3, 61)
    soft = ([*tops, 30], [*(1.8 + 0.6 * (tops[:-1] + 0.025)), 6.0, 8.0])
    columns = [soft if east > 0 else ([0, 30], [6.0, 8.0]) for east, _ in RING]
    return Setting((16, 45), Model(grid, 0.0, layers), columns)


def sediments():
    """Everywhere 3 km of sediment whose Vp is 0.8 km/s at the top, 2 km/s at 0.5 km and 3.6 km/s at the base."""
    depth, vp = np.array([0, 0.5, 3, 3, 30, 30]), np.array([0.8, 2.0, 3.6, 6, 6, 8])
    names = ["sediments"] * 3 + ["crust"] * 2 + ["mantle"]
    model = Profile(depth, {"vp": vp, "vs": vp / VPVS, "density": np.full(6, 2.7)}, names)
    tops = np.linspace(0, 3, 121)
    column = ([*tops, 30], [*np.interp(tops[:-1] + 0.0125, depth[:3], vp[:3]), 6.0, 8.0])
    return Setting((16, 45), model, [column] * len(RING))


def volcano():
    """A cone 3.3 km high, with three of the four sources above sea level."""
    grid = Grid.covering((14.7, 15.3, 37.5, 38), 0.5)
    ground = np.minimum(-3.3 + 0.2 * np.hypot(*np.meshgrid(grid.x, grid.y)), 0)
    model = Model(grid, ground, [Layer("crust", 30, rock(5.0)), Layer("mantle", 50, rock(8.0))])
    places = 0.6 * np.array(RING)
    elevation = 3300 - 200 * np.hypot(*places.T)
    sources = [(0.4, 0.3, -2.0), (-0.8, 0.9, -1.2), (1.0, -0.7, -0.5), (-0.3, -1.0, 1.0)]
    columns = [([-4, 30], [5.0, 8.0])] * len(RING)
    return Setting((15, 37.75), model, columns, places.tolist(), elevation, sources)


def sea_floor():
    """Under 2 km of water. The first station also has a sensor 1 km down a borehole."""
    grid = Grid.covering((-30.4, -29.6, 36.7, 37.3), 10)
    water = Layer("water", 2, {"vp": Field(1.5), "vs": Field(0.0), "density": Field(1.03)})
    layers = [
        water,
        Layer("upper_crust", 4, rock(4.5)),
        Layer("crust", 30, rock(6.0)),
        Layer("mantle", 50, rock(8.0)),
    ]
    sensors = {"station": [f"S{k % 8}" for k in range(9)], "location": ["00"] * 8 + ["10"]}
    columns = [([0, 4, 30], [4.5, 6.0, 8.0])] * 9
    elevation = np.array([-2000.0] * 8 + [-3000.0])
    return Setting((-30, 37), Model(grid, 0.0, layers), columns, [*RING, RING[0]], elevation, sensors=sensors)


def regional():
    tops, vp = [0, 30], [6.0, 8.0]
    places = [(5, 8), (-25, 22), (-30, -25), (45, -28), (80, 25), (170, -20), (200, 20), (230, -5)]
    return Setting((16, 45), profile(tops, vp), [(tops, vp)] * 8, places, spacing=4, regional=True)


SETTINGS = {
    "basin": cache(basin),
    "sediments": cache(sediments),
    "volcano": cache(volcano),
    "sea floor": cache(sea_floor),
    "regional": cache(regional),
    "180°": cache(lambda: plain((180, -17))),
    "70° N": cache(lambda: plain((25, 70))),
}


def run(folder, *commands, **options):
    for command in commands:
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True, timeout=900, **options)


def in_one_dimension(setting):
    """Stations and options for the programs of flat layers. A basin becomes delays over its bedrock."""
    sites = setting.sites
    if len({len(tops) for tops, _ in setting.columns}) == 1:
        return {"stations": Stations(sites)}
    soft = np.array([len(tops) > 2 for tops, _ in setting.columns])
    delay = layered_times(*setting.columns[0], 9, 8, 0)[0] - np.hypot(9, 8) / 6
    return {
        "stations": Stations(sites.assign(delay_p=soft * delay, delay_s=soft * delay * VPVS)),
        "at": (15.8, 45),
    }


def export_nlloc(setting, folder):
    unlocated = Picks(setting.events[[]], setting.picks().table)
    options = {"stations": Stations(setting.sites), "picks": unlocated, **setting.volume}
    geocrust.export(setting.model, format="nlloc", output=folder, spacing=0.5, **options)


def run_nlloc(setting, folder):
    run(folder, "Grid2Time P.in", "Grid2Time S.in", "NLLoc P.in")
    text = (folder / "loc/event.sum.grid0.loc.hyp").read_text()
    found = re.findall(r"GEOGRAPHIC.*Lat (\S+) +Long (\S+) +Depth (\S+)", text)
    return np.array(found, dtype=float)[:, [1, 0, 2]]


def export_velest(setting, folder):
    picks = setting.picks(start_off=0.5)
    geocrust.export(setting.model, format="velest", output=folder, picks=picks, **in_one_dimension(setting))


def run_velest(setting, folder):
    """Velocities and delays are held, since four events cannot settle them."""
    control = (folder / "velest.cmn").read_text()
    (folder / "velest.cmn").write_text(
        control.replace("0.01 0.01 0.01 1.0 0.01", "0.001 0.001 0.001 999. 999.")
    )
    run(folder, "velest")
    return geocrust.read(folder / "final.cnv").events[["lon", "lat", "depth"]].to_numpy()


def export_hyp(setting, folder):
    options = in_one_dimension(setting)
    picks = setting.picks(start_off=0.5)
    folder.mkdir()
    geocrust.export(
        setting.model, format="hypocenter", output=folder / "STATION0.HYP", events=picks, **options
    )
    unlocated = Picks(picks.events[["event"]], picks.table)
    geocrust.export(unlocated, format="nordic", output=folder / "picks.out", stations=options["stations"])


def write_seisan_def(folder):
    """Without one, hyp stops after an event. This one takes both Nordic layouts."""
    (folder / "SEISAN.DEF").write_text(f"{'NORDIC_FORMAT':40}1.0\n")


def run_hyp(setting, folder):
    write_seisan_def(folder)
    run(folder, "hyp", input=b"picks.out\nn\n")
    found = geocrust.read(folder / "hyp.out").events[["lon", "lat", "depth"]].to_numpy(copy=True)
    if "TEST(40)=1" in (folder / "STATION0.HYP").read_text():
        found[:, 2] -= np.max(setting.elevation) / 1000
    return found


def export_hypodd(setting, folder):
    stations = Stations(setting.sites)
    folder.mkdir()
    options = {"format": "hypodd", "datum": hypodd_datum(setting) or None}
    geocrust.export(stations, output=folder / "station.dat", **options)
    geocrust.export(setting.picks(start_off=0.3), output=folder / "phase.dat", stations=stations, **options)


def hypodd_datum(setting):
    return max(-np.min(setting.elevation) / 1000, 0)


def run_hypodd(setting, folder):
    tops, vp = min(setting.columns, key=lambda column: len(column[0]))
    if len(tops) > 20:  # hypoDD holds 50 layers
        tops, vp = tops[::5] + tops[-1:], [*(1 / np.mean(1 / np.reshape(vp[:-2], (-1, 5)), axis=1)), *vp[-2:]]
    datum = hypodd_datum(setting)
    columns = (np.maximum(np.array(tops) - datum, 0), vp, [VPVS] * len(vp))
    layers = [" ".join(f"{value:.4g}" for value in [*values, -9]) for values in columns]
    (folder / "ph2dt.inp").write_text("station.dat\nphase.dat\n0 500 10 10 4 4 50\n")
    files = ["", "dt.ct", "event.sel", "station.sel", "start", "hypoDD.reloc", "sta", "res", "src"]
    choices = [
        "2 3 500",
        "0 4 -999 -999 -999",
        "2 2 1 1",
        "10 -9 -9 -9 -9 1 1 -9 -9 1",
        "1",
        *layers,
        "0",
        "",
    ]
    (folder / "hypoDD.inp").write_text("\n".join(["hypoDD_2", *files, *choices]))
    run(folder, "ph2dt ph2dt.inp", "hypoDD hypoDD.inp")
    rows = [line.split()[1:4] for line in (folder / "hypoDD.reloc").read_text().splitlines()]
    return np.array(rows, dtype=float).reshape(-1, 3)[:, [1, 0, 2]] + [0, 0, datum]


def export_fm3d(setting, folder):
    picks = setting.picks(SPHERE).take_events([0])
    options = {"stations": Stations(setting.sites), "picks": picks, "spacing": setting.spacing}
    geocrust.export(setting.model, format="fmtomo", output=folder, **options, **setting.volume)


def run_fm3d(setting, folder):
    run(folder, "fm3d")
    return np.loadtxt(folder / "arrivals.dat", usecols=range(5))


def export_specfem(setting, folder, par_file=None):
    options = {
        "stations": Stations(setting.sites),
        "spacing": 15 if setting.regional else 4,
        **setting.volume,
    }
    geocrust.export(setting.model, format="specfem", output=folder, par_file=par_file, **options)


def run_specfem(setting, folder):
    """For each station, where the solver put it, and the S time down to the bottom by the solver's quadrature."""
    par_file = folder / "DATA/Par_file"
    par_file.write_text(re.sub(r"NSTEP *= *\d+", "NSTEP = 2", par_file.read_text(), count=1))
    place = f"latorUTM: {setting.centre[1]}\nlongorUTM: {setting.centre[0] + 0.01}\ndepth: 5\n"
    tensor = "".join(f"M{key}: 1e20\n" for key in ("rr", "tt", "pp", "rt", "rp", "tp"))
    header = "PDE 2000 1 1 0 0 0 0 0 5 4 4 test\nevent name: test\ntime shift: 0\nhalf duration: 1\n"
    (folder / "DATA/CMTSOLUTION").write_text(header + place + tensor)
    databases = folder / "OUTPUT_FILES/DATABASES_MPI"
    run(folder, "xdecompose_mesh 1 MESH OUTPUT_FILES/DATABASES_MPI", "xgenerate_databases", "xspecfem3D")

    def saved(name, kind="f4"):
        return np.fromfile(databases / f"proc000000_{name}.bin", kind)[1:-1]

    x, y, z = (saved(axis)[saved("ibool", "i4") - 1].reshape(-1, 5, 25).astype(float) for axis in "xyz")
    weights = np.array([9, 49, 64, 49, 9]) / 180  # Gauss-Lobatto-Legendre
    times = (z[:, -1] - z[:, 0]) * np.einsum("k,ekc->ec", weights, 1 / saved("vs").reshape(-1, 5, 25))
    used = np.loadtxt(folder / "OUTPUT_FILES/output_list_stations.txt", usecols=(2, 3, 4))
    zone = int(re.search(r"UTM_PROJECTION_ZONE *= *(\S+)", par_file.read_text())[1])
    projection = geocrust.Projection(f"EPSG:{(32600 if zone > 0 else 32700) + abs(zone)}")
    rows = []
    for east, north, height in used:
        apart = np.hypot(x[:, 0, 12] - east, y[:, 0, 12] - north)
        column = times[apart < apart.min() + 1, 12].sum()
        rows.append([*projection.inverse(east / 1000, north / 1000), -height / 1000, column])
    return np.array(rows, dtype=float)


def anomaly():
    """A start of two layers, and straight-ray picks through a body in the lower one that is 6 % slow.

    The body is a Gaussian 6 km wide, 4 km east of the centre and 6 km deep.
    """
    places = [(x, y) for x in (-9, -3, 3, 9) for y in (-8, 0, 8)]
    sources = [(-6, -5, 10), (-5, 6, 11), (6, 5, 10), (7, -5, 11), (4, 0, 12)]
    setting = Setting(
        (16, 45), Profile.layered([0, 3], ["upper", "lower"], vp=[6, 6], vs=[3.5, 3.5]), [], places
    )
    setting.sources = sources
    shares = (np.arange(200)[:, None] + 0.5) / 200
    rows = []
    for event, source in zip(setting.events.itertuples(), sources, strict=True):
        for site, place in zip(setting.sites.itertuples(), places, strict=True):
            points = source + shares * np.subtract([*place, 0], source)
            slow = 0.06 * np.exp(-((points - (4, 0, 6)) ** 2).sum(axis=1) / 6**2) * (points[:, 2] > 3)
            across = SPHERE.inv(event.lon, event.lat, site.lon, site.lat)[2] / 1000
            length = np.hypot(across, event.depth) * np.mean(1 / (1 - slow))
            for wave, velocity in (("P", 6), ("S", 3.5)):
                rows.append(
                    (event.Index, site.station, wave, event.time + pd.Timedelta(seconds=length / velocity))
                )
    table = pd.DataFrame(rows, columns=["event_index", "station", "phase", "time"])
    return setting, Picks(setting.events, table.assign(sigma=0.01))


def export_anomaly(folder):
    setting, picks = anomaly()
    volume = {"region": (15.78, 16.22, 44.85, 45.15), "depths": (0, 15), "spacing": 2.5}
    geocrust.export(
        setting.model, format="fmtomo", output=folder, stations=Stations(setting.sites), picks=picks, **volume
    )
    return setting


PROGRAMS = {
    "NonLinLoc": (("Grid2Time", "NLLoc"), export_nlloc, run_nlloc),
    "fm3d": (("fm3d",), export_fm3d, run_fm3d),
    "SPECFEM": (("xdecompose_mesh", "xgenerate_databases", "xspecfem3D"), export_specfem, run_specfem),
    "hyp": (("hyp",), export_hyp, run_hyp),
    "VELEST": (("velest",), export_velest, run_velest),
    "hypoDD": (("ph2dt", "hypoDD"), export_hypodd, run_hypodd),
}


def answer(program, setting, folder):
    _, export, drive = PROGRAMS[program]
    options = {"par_file": DATA / "specfem/two_layer/DATA/Par_file"} if program == "SPECFEM" else {}
    export(setting, folder, **options)
    return drive(setting, folder)


def miss(program, setting, folder, found):
    """The program's largest errors: in km for places, and in s for times."""
    if program == "fm3d":
        observed = np.loadtxt(folder / "otimes.dat", skiprows=1)
        assert (found[:, :4] == observed[:, :4]).all()
        traced = found[:, 4] > 0
        return {"s": np.abs(found - observed[:, :5])[traced, 4].max(), "lost": (~traced).sum()}
    if program == "SPECFEM":
        sites, bottom = setting.sites, setting.volume["depths"][1]
        across = WGS84.inv(*found.T[:2], sites["lon"], sites["lat"])[2] / 1000
        grounds = -sites.groupby("station")["elevation"].transform("max") / 1000
        exact = [
            VPVS * (np.diff(np.clip([-9, *tops[1:], 99], ground, bottom)) / vp).sum()
            for (tops, vp), ground in zip(setting.columns, grounds, strict=True)
        ]
        places = np.hypot(across, found[:, 2] + sites["elevation"] / 1000)
        return {"km": places.max(), "s": np.abs(found[:, 3] - exact).max()}
    return {"km": setting.misses(found).max() if len(found) == len(setting.sources) else np.inf}


if __name__ == "__main__":
    stored = json.loads(ANSWERS.read_text(encoding="utf-8")) if ANSWERS.exists() else {}
    chosen = set(sys.argv[1:])
    for program in (name for name in PROGRAMS if name in chosen or not chosen & set(PROGRAMS)):
        for name in (name for name in SETTINGS if name in chosen or not chosen & set(SETTINGS)):
            with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always", geocrust.GeocrustWarning)
                try:
                    found = answer(program, SETTINGS[name](), Path(scratch, "run"))
                except geocrust.GeocrustError as refusal:
                    print(program, name, f"refused: {refusal}", sep="; ")
                    continue
                errors = miss(program, SETTINGS[name](), Path(scratch, "run"), found)
            stored[f"{program}, {name}"] = found.round(5).tolist()
            print(program, name, *(f"{value:.3f} {unit}" for unit, value in errors.items()), sep="; ")
            print("".join(f"    {warning.message}\n" for warning in said), end="")
    lines = [
        f"{json.dumps(key, ensure_ascii=False)}: {json.dumps(rows)}" for key, rows in sorted(stored.items())
    ]
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
