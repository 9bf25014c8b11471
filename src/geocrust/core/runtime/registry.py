"""Finding plugins. Built-in and third-party ones come the same way: entry points in the group `geocrust`."""

import functools
import inspect
import pkgutil
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import entry_points
from typing import Any, TypeVar

import pluggy

from geocrust.core.plugin import Format, Interpolator, Inversion, Plugin, Relation
from geocrust.core.runtime.errors import GeocrustError, unknown
from geocrust.core.runtime.options import validated
from geocrust.core.runtime.run import warn

hookimpl = pluggy.HookimplMarker("geocrust")
_hookspec = pluggy.HookspecMarker("geocrust")

KINDS: tuple[type[Plugin], ...] = (Interpolator, Inversion, Relation, Format)
P = TypeVar("P", bound=Plugin)


class Hooks:
    """Each hook returns plugin classes, or addresses: `module:Class`, or `module` for all that it defines."""

    @_hookspec
    def geocrust_interpolators(self) -> Any: ...

    @_hookspec
    def geocrust_inversions(self) -> Any: ...

    @_hookspec
    def geocrust_relations(self) -> Any: ...

    @_hookspec
    def geocrust_formats(self) -> Any: ...


class Registry:
    """The plugins of each kind, loaded when that kind is first asked for."""

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager("geocrust")
        self._manager.add_hookspecs(Hooks)
        self._packages: dict[object, str] = {}
        self._loaded: dict[str, dict[str, Any]] = {}

    def add(self, hooks: object, package: str) -> None:
        """Take in a module or object that implements hooks."""
        self._manager.register(hooks, name=f"{package}-{len(self._packages)}")
        self._packages[hooks] = package
        self._loaded.clear()

    def add_installed(self) -> None:
        points = [
            (point.dist.name if point.dist else point.name, point) for point in entry_points(group="geocrust")
        ]
        for package, point in sorted(points, key=lambda pair: (pair[0] != "geocrust", pair[0])):
            try:
                self.add(point.load(), package)
            except Exception as error:
                _warn_broken(package, error)

    def all(self, kind: Any) -> dict[str, Any]:
        """The plugin classes of a kind, by name."""
        if kind.kind not in self._loaded:
            found: dict[str, Any] = {}
            for plugin in self.each(kind):
                if found.setdefault(plugin.name, plugin) is not plugin:
                    package = self._packages[plugin]
                    warn(f"{package} offers a second {kind.kind} named '{plugin.name}', which is not used.")
            self._loaded[kind.kind] = found
        return self._loaded[kind.kind]

    def each(self, kind: Any, likely: str = "") -> Iterator[Any]:
        """The plugin classes of a kind, the built-in ones first. Each is imported only when its turn comes.

        Args:
            likely: A package's module of this name goes before its others.
        """
        if kind.kind in self._loaded:
            yield from self._loaded[kind.kind].values()
            return
        for hook in getattr(self._manager.hook, f"geocrust_{kind.kind}s").get_hookimpls():
            package = self._packages[hook.plugin]
            for plugin in _offered(hook, kind, package, likely):
                self._packages[plugin] = package
                yield plugin

    def package_of(self, plugin: type[Plugin]) -> str:
        return self._packages[plugin]

    def find(self, kind: Any, name: str) -> Any:
        plugin = next((plugin for plugin in self.each(kind, name) if plugin.name == name), None)
        if plugin is not None:
            return plugin
        plugins = self.all(kind)
        plugin = plugins.get(name.lower())
        if plugin is None:
            raise GeocrustError(unknown(kind.kind, name, sorted(plugins)))
        return plugin


def _offered(hook: pluggy.HookImpl, kind: type[Plugin], package: str, likely: str) -> Iterable[Any]:
    try:
        offers: Any = hook.function()
        offers = list(offers or ())
    except Exception as error:
        _warn_broken(package, error)
        return
    for offer in sorted(offers, key=lambda offer: not str(offer).endswith(f".{likely}")):
        try:
            yield from _classes(pkgutil.resolve_name(offer) if isinstance(offer, str) else offer, kind)
        except Exception as error:
            _warn_broken(f"{package} ({offer})" if isinstance(offer, str) else package, error)


def _classes(offer: Any, kind: type[Plugin]) -> list[Any]:
    if inspect.ismodule(offer):
        members = [
            member for _, member in inspect.getmembers(offer, inspect.isclass) if issubclass(member, kind)
        ]
        return [m for m in members if m.__module__.startswith(offer.__name__) and hasattr(m, "name")]
    if not issubclass(offer, kind) or inspect.isabstract(offer) or not offer.name:
        raise TypeError(f"{offer.__name__} is not a complete {kind.__name__}")
    return [offer]


def modules_in(package: str) -> list[str]:
    """The addresses of a package's modules, so that each loads, or fails, on its own."""
    return [
        module.name for module in pkgutil.iter_modules(pkgutil.resolve_name(package).__path__, f"{package}.")
    ]


def _warn_broken(package: str, error: Exception) -> None:
    warn(f"a plugin of {package} failed to load and is left out ({type(error).__name__}: {error}).")


@functools.cache
def registry() -> Registry:
    found = Registry()
    found.add_installed()
    return found


def create(kind: Any, chosen: Any, options: Mapping[str, Any] | None = None) -> Any:
    """A plugin of a kind, with its options checked.

    Args:
        chosen: An installed plugin's name, or any plugin's class, or a plugin, whose own options `options` amend.
    """
    if isinstance(chosen, kind):
        own = {name: getattr(chosen, name) for name in chosen.model_fields_set}
        return create(kind, type(chosen), own | dict(options)) if options else chosen
    plugin = registry().find(kind, chosen) if isinstance(chosen, str) else chosen
    if not (isinstance(plugin, type) and issubclass(plugin, kind) and hasattr(plugin, "name")):
        raise GeocrustError(
            f"expected the name or the class of a {kind.kind} that has a `name`, not {chosen!r:.60}."
        )
    return validated(plugin, options or {}, f"{kind.kind} {plugin.name}")
