"""Conformance checks for plugin authors: call the one for your plugin's kind from a test.

Each takes a plugin, or its class for the default options, and raises `AssertionError` with what to mend.
The plugin need not be installed.
"""

import pickle
import re
import tempfile
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import geocrust
from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Points, Stations
from geocrust.core.data.result import Result
from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.plugin import (
    Context,
    Estimate,
    Export,
    Fit,
    Format,
    Interpolator,
    Inversion,
    Plugin,
    Relation,
    Samples,
)
from geocrust.core.runtime.command import SharedOptions, options_of
from geocrust.core.runtime.errors import GeocrustError, GeocrustWarning
from geocrust.core.runtime.output import json_text
from geocrust.core.runtime.reading import READING_ERRORS
from geocrust.core.runtime.registry import registry
from geocrust.core.runtime.run import Run, running
from geocrust.core.runtime.text import Probe
from geocrust.workflows.results import save_result

__all__ = ["check_format", "check_interpolator", "check_inversion", "check_relation"]

P = TypeVar("P", bound=Plugin)

_COMMANDS = {"interpolator": "interpolate", "relation": "derive", "format": "export", "inversion": "invert"}
_USUAL_RANGES = {
    "vp": (5.0, 8.0),
    "vs": (2.5, 3.4),
    "density": (2.2, 3.3),
    "vpvs": (1.6, 2.0),
    "depth": (0.0, 30.0),
}
_REGION = Region(-71.0, -70.0, -34.0, -33.0)  # south and west, where lost signs show
_FOREIGN = {
    "an empty file": b"",
    "binary data": bytes(range(256)) * 8,
    "prose": b"The crust is thick here.\nIt is thin there.\n",
    "an XML file": b'<?xml version="1.0"?>\n<notes><note>1</note></notes>\n',
    "a JSON file": b'{"name": "notes", "values": [1, 2, 3]}\n',
    "a plain table": b"lon,lat,moho\n15.5,45.5,38.9\n16.5,45.5,33.0\n16.5,44.5,41.2\n",
}


def _require(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _declared(plugin: P | type[P], kind: Any) -> P:
    """The plugin, after the checks that all kinds share."""
    cls = plugin if isinstance(plugin, type) else type(plugin)
    _require(issubclass(cls, kind), f"{cls.__name__} must be a subclass of {kind.__name__}.")
    name = getattr(cls, "name", "")
    _require(re.fullmatch(r"[a-z][a-z0-9-]*", name), "`name` must be lower-case letters, digits and hyphens.")
    _require(cls.__doc__, f"{name} needs a docstring: its first line is its summary.")
    taken = {
        *SharedOptions.model_fields,
        *options_of(getattr(geocrust, _COMMANDS[cls.kind]).__wrapped__).model_fields,
    }
    for option, field in cls.model_fields.items():
        _require(field.description, f"the option {option} needs a docstring: it is the flag's help.")
        _require(option not in taken, f"the option {option} is one of the command's own. Rename it.")
    instance = plugin() if isinstance(plugin, type) else plugin
    try:
        pickle.dumps(instance)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise AssertionError(
            f"{name} cannot be sent to other machines. Define it at a module's top."
        ) from error
    return instance


def check_interpolator(plugin: Interpolator | type[Interpolator]) -> None:
    """It must follow a smooth field, keep a constant one, and treat each target on its own.

    It may give NaN beyond the data, and may refuse data with depths by raising `GeocrustError`.
    """
    interpolator, random = _declared(plugin, Interpolator), np.random.default_rng(0)
    for size in (np.array([100.0, 100.0]), np.array([100.0, 100.0, 10.0])):
        positions, targets = (
            random.uniform(0, size, (150, len(size))),
            random.uniform(0.3, 0.7, (30, 1)) * size,
        )
        values, truth = (30 + np.sin(2 * points / size).sum(axis=1) for points in (positions, targets))
        for sigma in (None, np.full(len(values), 0.01)):
            samples = Samples(positions.copy(), values.copy(), sigma)
            try:
                fit = interpolator.fit(samples)
            except GeocrustError:
                if len(size) == 2:
                    raise
                return
            _require(isinstance(fit, Fit), "`fit` must return a Fit.")
            found = Estimate(*fit.predict(targets))
            for name, part in found._asdict().items():
                _require(
                    part is None or np.shape(part) == truth.shape, f"`{name}` needs one number per target."
                )
                _require(part is None or (part >= 0).all(), f"`{name}` is NaN or negative among the data.")
            untouched = np.array_equal(samples.values, values) and np.array_equal(
                samples.positions, positions
            )
            _require(untouched, "the samples were changed. Work on a copy.")
            misfit = np.sqrt(np.mean((found.value - truth) ** 2))
            _require(misfit < 0.5 * values.std(), f"it misses a smooth field by {misfit:.2g} (RMS).")
            alone = fit.predict(targets[:1].copy())[0]
            _require(np.allclose(alone, found.value[:1]), "a target's value depends on the other targets.")
            again = interpolator.fit(samples).predict(targets)[0]
            _require(np.array_equal(again, found.value), "the same data gave other values the second time.")
        level = interpolator.fit(Samples(positions, np.full(len(values), 7.0))).predict(targets)[0]
        _require(np.allclose(level, 7), "constant data must give that constant.")


def check_relation(plugin: Relation | type[Relation]) -> None:
    """Each law must name its source, and work on arrays: finite within its range, and NaN where an input is."""
    laws, random = _declared(plugin, Relation).laws(), np.random.default_rng(0)
    _require(len(laws), "`laws` gives no law.")
    for law in laws:
        about = f"the law for {law.gives}"
        _require(law.source, f"{about} needs a source.")
        _require(law.needs and law.gives not in law.needs, f"{about} must need other fields.")
        _require(set(law.valid) <= set(law.needs), f"{about} has a range for a field that it does not need.")
        ranges = [law.valid.get(name, _USUAL_RANGES.get(name, (0.1, 0.4))) for name in law.needs]
        inputs = [random.uniform(low, min(high, low + 1000), (4, 5)) for low, high in ranges]
        given = [values.copy() for values in inputs]
        found = np.asarray(law.function(*given))
        _require(np.array_equal(given, inputs), f"{about} changes its inputs. Work on a copy.")
        _require(found.shape == (4, 5), f"{about} must give an array shaped like its inputs.")
        _require(np.isfinite(found).all(), f"{about} gives NaN or infinity within its range.")
        _require(
            law.gives not in ("vp", "vs", "density") or ((found >= 0) & (found < 15)).all(),
            f"{about} must give km/s or g/cm³.",
        )
        given[0][0, 0] = np.nan
        holed = np.asarray(law.function(*given))
        _require(np.isnan(holed[0, 0]), f"{about} makes up a value where its input is NaN.")
        _require(np.array_equal(holed.flat[1:], found.flat[1:]), f"{about} must treat each value on its own.")


def check_inversion(plugin: Inversion) -> Result:
    """It must give a `Result` that can be saved, and the same one for a seed on one core and on two.

    Give it small inputs, for it runs twice. The result is returned, for you to compare with the truth.
    """
    inversion, results = _declared(plugin, Inversion), []
    _require(inversion.argument in (None, *type(inversion).model_fields), "`argument` must name an option.")
    with tempfile.TemporaryDirectory() as folder:
        for context, jobs in ((Context(1), 1), (Context(1, Path(folder)), 2)):
            with running(Run(jobs=jobs)):
                results.append(inversion.run(context))
        first, second = results
        _require(isinstance(first, Result) and first.summary, "`run` must return a Result with a summary.")
        _require(
            not {"warnings", "geocrust"} & set(first.summary), "`warnings` and `geocrust` are reserved keys."
        )
        save_result(second, folder)
    _require(
        not re.search(r'"<\w+>"', json_text(first.summary)), "the summary may hold only numbers and text."
    )
    _require(first.tables.keys() == second.tables.keys(), "one seed gave two different sets of tables.")
    for name, table in first.tables.items():
        _require(table.equals(second.tables[name]), f"one seed gave two different tables {name}.")
    for key, value in first.summary.items():
        same = "seconds" in key or json_text(value) == json_text(second.summary.get(key))
        _require(same, f"one seed gave two values of {key}. Only a key with 'seconds' in it may vary.")
    return first


def check_format(plugin: Format | type[Format], examples: Iterable[str | Path] = ()) -> None:
    """It must claim its own files and no others, read back what it writes, and fail cleanly on a file cut short.

    It is given a model, a profile, stations, picks or points to write, as far as it takes them.

    Args:
        examples: Files or folders in the format. One that only reads needs some.
    """
    format, examples = _declared(plugin, Format), [Path(example) for example in examples]
    _require(format.reads or format.writes, "`reads` or `writes` must list a class.")
    _require(re.fullmatch(r"(\.\w+)*", format.suffix), "`suffix` must start with a point, or be empty.")
    items = {kind: item for kind, item in _items().items() if kind in format.writes}
    _require(items or examples, "nothing can be written to try it on. Give examples.")
    with (
        tempfile.TemporaryDirectory() as name,
        warnings.catch_warnings(action="ignore", category=GeocrustWarning),
    ):
        folder = Path(name)
        for what, content in _FOREIGN.items():
            (folder / "foreign").write_bytes(content)
            allowed = (
                format.fallback and b"," in content and content.isascii()
            )  # it may try any list of numbers
            _require(allowed or not _claims(format, folder / "foreign"), f"`recognises` claims {what}.")
        _require(not _claims(format, folder), "`recognises` claims any folder.")
        for kind, item in items.items():
            path = folder / f"{kind.__name__.lower()}{format.suffix}"
            stations = _items()[Stations] if kind is not Stations else None
            format.write(item, path, Export(region=_REGION, depths=(0, 50), spacing=5, stations=stations))
            _require(
                path.exists(), f"`write` made nothing at the path that it was given for {kind.__name__}."
            )
            _compare(format, item, path)
            examples += [path] if kind in format.reads else []
        for path in examples:
            _check_reading(format, path, folder / f"short-{path.name}")


def _claims(format: Format | type[Format], path: Path) -> bool:
    try:
        return format.recognises(Probe(path))
    except (GeocrustError, *READING_ERRORS):
        return False


def _check_reading(format: Format, path: Path, short: Path) -> None:
    _require(_claims(format, path), f"`recognises` does not claim {path.name}.")
    for other in registry().all(Format).values():
        rival = other.name != format.name and other.fallback <= format.fallback and _claims(other, path)
        _require(not rival, f"the format {other.name} claims {path.name} too.")
    _require(isinstance(format.read(path, object), format.reads), "`read` must give one of `reads`.")
    if path.is_file():
        short.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])
        try:
            with suppress(GeocrustError, *READING_ERRORS):
                format.read(short, object)
        except Exception as error:
            raise AssertionError(f"a file cut short raises {error!r}. Raise GeocrustError.") from error


def _compare(format: Format, item: Any, path: Path) -> None:
    """What was written must hold the item's values, to the precision that such files have."""
    if isinstance(item, Medium):
        seen = format.read_back(path)
        # No flip or exchange of axes maps these places onto places with the same values.
        lon, lat, depth = np.meshgrid([-70.85, -70.4, -70.15], [-33.85, -33.55, -33.15], [12.0, 42.0])
        for name in set(seen.fields if seen else ()) & set(item.field_names):
            assert seen is not None
            found, true = (
                seen.sample(name, lon.ravel(), lat.ravel(), depth.ravel()).reshape(lon.shape),
                item.sample(lon, lat, depth)[name],
            )
            if Profile in format.reads and np.ptp(found, axis=(0, 1)).max() < 1e-6:  # it holds one column
                right = (
                    (found > 0.98 * true.min(axis=(0, 1))) & (found < 1.02 * true.max(axis=(0, 1)))
                ).all()
            else:
                right = np.allclose(found, true, rtol=0.02)
            _require(
                right,
                f"the {name} that was written for {type(item).__name__} is not the model's. Check its axes and units.",
            )
    elif type(item) in format.reads:
        found = format.read(path, type(item)).table
        _require(len(found) == len(item.table), f"rows of {type(item).__name__} were lost or added.")
        for name, slack in (("lon", 1e-3), ("lat", 1e-3), ("elevation", 1), ("time", pd.Timedelta("10ms"))):
            if name in item.table:
                difference = np.sort(found[name].to_numpy()) - np.sort(item.table[name].to_numpy())
                _require((abs(difference) <= slack).all(), f"{name} changed between writing and reading.")


def _items() -> dict[type, Any]:
    """One small object of each class."""
    grid = Grid.covering(_REGION.widened(20), 20)
    crust, mantle = {"vp": 6.2, "vs": 3.6, "density": 2.8}, {"vp": 8.1, "vs": 4.6, "density": 3.3}
    # The crust and the mantle are faster to the east, and slower to the north.
    sideways = 1 + 0.0007 * grid.x - 0.0005 * grid.y[:, None]
    layers = [
        Layer(name, base, {key: Field(value * sideways) for key, value in values.items()})
        for name, base, values in (
            ("crust", 28 + 0.02 * grid.x + 0 * grid.y[:, None], crust),
            ("mantle", 60, mantle),
        )
    ]
    places = {"lon": [-70.8, -70.5, -70.2], "lat": [-33.2, -33.8, -33.4]}
    origin = pd.Timestamp("2020-02-29 23:59:55.25")
    events = {"time": [origin], "lon": [-70.4], "lat": [-33.5], "depth": [9.0], "magnitude": [2.1]}
    picks = {"event_index": 0, "station": ["AAA", "AAA", "BBB", "CCC"], "phase": ["P", "S", "P", "P"]}
    times = origin + pd.to_timedelta([8.1, 14.05, 5.9, 3.8], unit="s")
    return {
        Model: Model(grid, 0.0, layers, area=_REGION),
        Profile: Profile.layered([0, 28], ["crust", "mantle"], **{k: [crust[k], mantle[k]] for k in crust}),
        Points: Points(pd.DataFrame({**places, "moho": [28.0, 29.5, 31.0]})),
        Stations: Stations(
            pd.DataFrame({"station": ["AAA", "BBB", "CCC"], **places, "elevation": [0, 350, 1200]})
        ),
        Picks: Picks(pd.DataFrame(events), pd.DataFrame({**picks, "time": times})),
    }
