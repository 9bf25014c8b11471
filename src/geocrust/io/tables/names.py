"""What users call their columns, the units that they give, and the values that each quantity can have."""

import re
from functools import lru_cache
from typing import NamedTuple

_ALIASES = {
    "lon": "long longitude lng lons stlo evlo longitud longitudine lond",
    "lat": "latitude lats stla evla latitud latitudine latd",
    "x": "easting",
    "y": "northing",
    "depth": "dep depths evdp z profundidad profondeur tiefe",
    "elevation": "elev ele altitude alt height stel topo topography elv elevacion altitud",
    "moho": "moho_depth depth_moho mohodepth depth_to_moho",
    "top": "top_depth depth_top layer_top ztop z_top depth_to_top",
    "thickness": "thick layer_thickness h",
    "distance": "dist offset",
    "vp": "v_p p_velocity pvel vel_p velocity_p p_wave_velocity alpha",
    "vs": "v_s s_velocity svel vel_s velocity_s s_wave_velocity beta",
    "vpvs": "vp_vs vp_vs_ratio kappa",
    "density": "rho dens",
    "qp": "q_p",
    "qs": "q_s",
    "layer": "layer_name",
    "station": "sta stn code station_code station_name station_id kstnm site name",
    "network": "net network_code",
    "event": "event_id evid eventid id",
    "time": "origin_time datetime",
    "magnitude": "mag",
    "delay_p": "p_delay",
    "delay_s": "s_delay",
    "sigma": "err error std stdev sd uncertainty unc",
}
_CANONICAL = {alias: name for name, aliases in _ALIASES.items() for alias in (name, *aliases.split())}

# Each unit's size in geocrust's own, for its kind of quantity.
UNITS = {
    "length": {"km": 1.0, "m": 1e-3, "ft": 0.3048e-3},
    "speed": {"km_s": 1.0, "m_s": 1e-3},
    "density": {"g_cm3": 1.0, "kg_m3": 1e-3},
    "time": {"s": 1.0, "ms": 1e-3},
    "angle": {"deg": 1.0},
    "share": {"percent": 1.0},
}
_SPELLINGS = {
    "km": "kilometers kilometres kilometer kilometre",
    "m": "meters metres meter metre masl m_asl m_a_s_l",
    "ft": "feet",
    "km_s": "kms kmps km_sec km_s_1 km_per_s",
    "m_s": "mps m_sec m_s_1 m_per_s",
    "g_cm3": "gcc g_cc gcm3 g_cm_3",
    "kg_m3": "kgm3 kg_m_3",
    "s": "sec seconds",
    "ms": "msec",
    "deg": "degree degrees dd decimal decimal_degrees dec_deg degrees_east degrees_north deg_e deg_n",
    "percent": "pct",
}
_UNIT_OF = {spelling: unit for unit, others in _SPELLINGS.items() for spelling in (unit, *others.split())}


class Quantity(NamedTuple):
    """A kind of unit, the one that geocrust uses, and the least and greatest value on Earth."""

    kind: str
    unit: str
    least: float
    most: float


QUANTITIES = {
    "lon": Quantity("angle", "deg", -360, 360),
    "lat": Quantity("angle", "deg", -90, 90),
    "x": Quantity("length", "km", -20100, 20100),
    "y": Quantity("length", "km", -20100, 20100),
    "depth": Quantity("length", "km", -10, 800),
    "top": Quantity("length", "km", -10, 800),
    "moho": Quantity("length", "km", 0, 150),
    "thickness": Quantity("length", "km", 0, 800),
    "distance": Quantity("length", "km", -20100, 20100),
    "elevation": Quantity("length", "m", -12500, 9000),
    "vp": Quantity("speed", "km_s", 0, 15),
    "vs": Quantity("speed", "km_s", 0, 9),
    "vpvs": Quantity("", "", 1, 100),
    "density": Quantity("density", "g_cm3", 0, 14),
    "delay_p": Quantity("time", "s", -30, 30),
    "delay_s": Quantity("time", "s", -30, 30),
}


# Words in a heading that say where a height or a depth counts from, or nothing that matters.
_SEA = r"(the_)?(mean_)?sea_?level|m_?s_?l|s_?l|geoid"
_QUALIFIERS = {
    "below sea": rf"(below|under|beneath)_({_SEA})|b_?m?_?s_?l|(positive_)?down(wards?)?",
    "above sea": rf"above_({_SEA})|a_?m?_?s_?l|(positive_)?up(wards?)?",
    "below ground": r"(below|under|beneath|from)_(the_)?(earth_s_|free_|ground_)?(surface|ground|station)(_level)?|bgl",
    "": rf"((relative|rel|ref)(_to)?_|wrt_|from_)?({_SEA})|wgs_?84|in",
}
_QUALIFIED = ("lon", "lat", "depth", "top", "moho", "elevation", "thickness", "vp", "vs", "density")
_LONGEST_HEADING = 200  # characters; anything longer is no name


class Meaning(NamedTuple):
    """What a heading says: the quantity, its unit, -1 if it counts the other way, and whether from the ground."""

    name: str
    unit: str | None = None
    sign: int = 1
    from_ground: bool = False


def simplified(heading: str) -> str:
    text = heading.lower().replace("³", "3").replace("%", " percent").replace("σ", " sigma ")
    return re.sub(r"[\W_]+", "_", re.sub(r"[°º]\s*[en]?\b|[°º]", " deg ", text)).strip("_")


def unit_named(text: str) -> str | None:
    return _UNIT_OF.get(simplified(text))


def unit_size(unit: str | None) -> float:
    return next((sizes[unit] for sizes in UNITS.values() if unit in sizes), 1.0)


def is_known(name: str) -> bool:
    return name.removesuffix("_sigma") in _ALIASES


def parse_heading(heading: str) -> tuple[str, str | None]:
    """A column's name in geocrust's terms, and its unit if the heading gives one."""
    return meaning_of(heading)[:2]


@lru_cache(maxsize=4096)
def meaning_of(heading: str) -> Meaning:
    """What a heading such as `Depth (km bsl)` or `Latitude (°S)` says."""
    text = simplified(heading)
    if len(text) > _LONGEST_HEADING:
        return Meaning(text)
    if angle := re.fullmatch(r"([a-z]+)(?:_deg(?:rees?)?)?_([nsew])(?:orth|outh|ast|est)?(?:_deg)?", text):
        name = _CANONICAL.get(angle[1])
        if (name, angle[2]) in (("lat", "n"), ("lat", "s"), ("lon", "e"), ("lon", "w")):
            return Meaning(str(name), "deg", -1 if angle[2] in "sw" else 1)
    plain = Meaning(*_name_and_unit(heading))
    text = re.sub(r"_(k?m)([ab]sl)$", r"_\1_\2", text)
    if is_known(plain.name) and not text.endswith(("asl", "a_s_l")):
        return plain
    said = set()
    for qualifier, pattern in _QUALIFIERS.items():
        text, count = re.subn(rf"_({pattern})(?=_|$)", "", text)
        said |= {qualifier} if count else set()
    name, unit = _name_and_unit(text)
    if not said or name.removesuffix("_sigma") not in _QUALIFIED:
        return plain
    other_way = (
        "below sea" if name == "elevation" else "above sea" if name in ("depth", "top", "moho") else None
    )
    return Meaning(name, unit, -1 if other_way in said else 1, "below ground" in said)


def _name_and_unit(heading: str) -> tuple[str, str | None]:
    text, unit = simplified(heading), None
    if text not in _CANONICAL:
        words = text.split("_")
        for cut in range(1, len(words)):
            name, ending = "_".join(words[:cut]), "_".join(words[cut:])
            # On a name that is not known, a bare "_s" or "_m" may as well be part of the name.
            marked = (
                name in _CANONICAL or len(ending) > 1 or re.search(r"[(\[]", heading) or _named(name) != name
            )
            if ending in _UNIT_OF and (marked or ending == "m" or name.endswith("_sigma")):
                text, unit = name, _UNIT_OF[ending]
                break
    name = _named(text)
    return name, "m_s" if unit == "ms" and name.removesuffix("_sigma") in ("vp", "vs") else unit


def _named(text: str) -> str:
    if text in _CANONICAL:
        return _CANONICAL[text]
    for first, second in (text.rpartition("_")[::2], text.partition("_")[::2][::-1]):
        if first and _CANONICAL.get(second) == "sigma":
            return f"{_CANONICAL.get(first, first)}_sigma"
    return text
