"""The quantities that geocrust knows by name, and their units."""

_KNOWN = {
    "vp": ("P velocity", "km/s"),
    "vs": ("S velocity", "km/s"),
    "vpvs": ("Vp/Vs", "1"),
    "dvp": ("P velocity change", "%"),
    "dvs": ("S velocity change", "%"),
    "density": ("density", "g/cm3"),
    "qp": ("Qp", "1"),
    "qs": ("Qs", "1"),
    "temperature": ("temperature", "degC"),
    "top": ("depth of the surface", "km"),
    "moho": ("Moho depth", "km"),
    "depth": ("depth", "km"),
    "thickness": ("thickness", "km"),
    "resolved": ("well resolved", "1"),
}


def unit_of(name: str) -> str:
    """The unit of a field or surface, or "" if it is not known."""
    name = "resolved" if name.endswith("_resolved") else name.removesuffix("_sigma")
    return "km" if name.endswith(("_base", "_thickness")) else _KNOWN.get(name, ("", ""))[1]


def title_of(name: str) -> str:
    """A field's or surface's name in words."""
    if name.endswith("_sigma"):
        return f"σ of {title_of(name.removesuffix('_sigma'))}"
    return _KNOWN.get(name, (name.replace("_", " "), ""))[0]
