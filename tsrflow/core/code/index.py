"""Follow names from module to module, and digest the definitions that they reach."""

import hashlib
import pkgutil
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from tsrflow.core.code.canonical import Reference
from tsrflow.core.code.modules import SIDE_EFFECTS, SourceModule

_DIGITS = 32
_WHOLE_MODULE = "<module>"


class Definition(NamedTuple):
    """A top-level name of a module, or a whole module that is used as a value."""

    module: SourceModule
    name: str


class Resolved(NamedTuple):
    """What a reference leads to."""

    definition: Definition | None  # None for a library, a built-in or plumbing
    rest: str  # the attributes that follow the definition, or else the whole name


@dataclass(frozen=True)
class UserCode:
    """Where the source of a user's own network lies.

    Attributes:
        folder: The folder in which its imports are looked up.
        package: The one top-level name to follow there, for an installed package. With None,
            every module in the folder is followed.
    """

    folder: Path
    package: str | None = None


@dataclass
class CodeIndex:
    """The source of a package, and perhaps of a user's network, read as it is needed.

    Our own code is followed definition by definition. A user's module counts as a whole, with
    all that it imports, as we cannot know how it is written.
    """

    package: Path
    user_code: UserCode | None = None
    _modules: dict[str, SourceModule | None] = field(default_factory=dict)
    _known_targets: dict[Definition, list[Resolved]] = field(default_factory=dict)

    def including(self, user_code: UserCode) -> "CodeIndex":
        """Return an index that also follows imports into a user's code."""
        ours = {name: module for name, module in self._modules.items() if self._is_ours(name)}
        return CodeIndex(self.package, user_code, ours)

    def digest(self, entry_points: Iterable[str]) -> str:
        """Return the digest of what the entry points reach. See `reachable` for their form."""
        starts = self._starts(entry_points)
        links = self._follow(starts)
        # Numbered in the order in which they were reached, so that their names do not count.
        numbers = {definition: number for number, definition in enumerate(links)}
        forms = {
            definition: definition.module.form(definition.name)
            for definition in links
            if definition.name != _WHOLE_MODULE
        }
        keywords = set().union(*(form.keywords for form in forms.values()))

        def numbered(targets: list[Resolved]) -> list[tuple[int | None, str]]:
            return [(numbers[one] if one else None, rest) for one, rest in targets]

        parts: list[object] = [numbered(starts)]
        for definition, targets in links.items():
            parts += [numbered(targets), definition.module.data_digest]
            if form := forms.get(definition):
                # A parameter's name counts only if a call may pass it by that name. A user's
                # network gets its options from params.yaml that way.
                is_ours = self._is_ours(definition.module.name)
                named = [one if one in keywords or not is_ours else "" for one in form.parameters]
                parts += [form.text, named]
        return hashlib.sha256(ascii(parts).encode()).hexdigest()[:_DIGITS]

    def reachable(self, entry_points: Iterable[str]) -> list[Definition]:
        """Return the definitions that the entry points reach, without plumbing.

        Args:
            entry_points: Each is `module:name`, a whole `module`, or `package.*` for all of a
                package's modules. A name that does not exist reaches nothing.
        """
        return list(self._follow(self._starts(entry_points)))

    def module(self, name: str) -> SourceModule | None:
        """Return a module's source. None if it is a library's, or has no file."""
        if name not in self._modules:
            path = self._find_file(name)
            self._modules[name] = SourceModule(name, path) if path else None
        return self._modules[name]

    def _is_ours(self, module: str) -> bool:
        return module.partition(".")[0] == self.package.name

    def _location(self, module: str) -> Path | None:
        """Return where a module or package would lie, without a suffix."""
        parts = module.split(".")
        if self._is_ours(module):
            return self.package.parent.joinpath(*parts)
        if self.user_code and self.user_code.package in (None, parts[0]):
            return self.user_code.folder.joinpath(*parts)
        return None

    def _find_file(self, module: str) -> Path | None:
        location = self._location(module)
        if location is None or not module:
            return None
        candidates = location / "__init__.py", location.with_name(f"{location.name}.py")
        return next(filter(Path.is_file, candidates), None)

    def _is_module(self, module: str) -> bool:
        """A folder without `__init__.py` can be imported too."""
        location = self._location(module)
        return location is not None and (location.is_dir() or self.module(module) is not None)

    def _starts(self, entry_points: Iterable[str]) -> list[Resolved]:
        references = []
        for entry_point in entry_points:
            module, _, name = entry_point.partition(":")
            if module.endswith(".*"):
                package = module.removesuffix(".*")
                members = pkgutil.iter_modules([str(self._location(package))])
                references += [Reference(f"{package}.{member.name}") for member in members]
            else:
                references.append(Reference(module, (name,) if name else ()))
        return [self._resolve(reference) for reference in references]

    def _follow(self, starts: list[Resolved]) -> dict[Definition, list[Resolved]]:
        """Return each definition that is reached, breadth first, with what it refers to."""
        links: dict[Definition, list[Resolved]] = {}
        queue = [start.definition for start in starts]
        for definition in queue:  # which grows meanwhile
            if definition is not None and definition not in links:
                if definition not in self._known_targets:
                    self._known_targets[definition] = self._targets(definition)
                links[definition] = self._known_targets[definition]
                queue += [target.definition for target in links[definition]]
        return links

    def _targets(self, definition: Definition) -> list[Resolved]:
        module, name = definition
        is_ours = self._is_ours(module.name)
        if name == _WHOLE_MODULE:
            references = [Reference(module.name, (one,)) for one in module.public_names()]
            if not is_ours:
                references += [*module.imports.values(), *map(Reference, module.star_imports)]
            return [self._resolve(reference) for reference in references]
        form = module.form(name)
        targets = [self._resolve(reference) for reference in form.references]
        for reference in form.field_types:
            field_type = self._resolve(reference).definition
            if field_type and _is_class(field_type):
                targets.append(Resolved(field_type, ""))
        if not is_ours:
            targets.append(Resolved(Definition(module, _WHOLE_MODULE), ""))
        elif SIDE_EFFECTS in module.definitions:
            targets.append(Resolved(Definition(module, SIDE_EFFECTS), ""))
        return targets

    def _resolve(self, reference: Reference, seen: tuple[Reference, ...] = ()) -> Resolved:
        """Follow a dotted name through imports and packages, to where it is defined."""
        module = self.module(reference.module)
        if not reference.path:
            if module is None:
                return Resolved(None, reference.module)
            if self._is_plumbing(module):
                return Resolved(None, f"version {module.version}")
            return Resolved(Definition(module, _WHOLE_MODULE), "")
        name, attributes = reference.path[0], reference.path[1:]
        if module and name in module.definitions:
            if self._is_plumbing(module):
                return Resolved(None, f"{'.'.join(reference.path)}, version {module.version}")
            return Resolved(Definition(module, name), ".".join(attributes))
        seen = (*seen, reference)  # a package may import its own submodule by name
        if module and name in module.imports:
            imported = module.imports[name]
            onward = Reference(imported.module, imported.path + attributes)
            if onward not in seen:
                return self._resolve(onward, seen)
        if self._is_module(f"{reference.module}.{name}"):
            return self._resolve(Reference(f"{reference.module}.{name}", attributes), seen)
        # A built-in is the same in every module, while a library's name includes the library.
        library = () if module else (reference.module,)
        return Resolved(None, ".".join((*library, *reference.path)))

    def _is_plumbing(self, module: SourceModule) -> bool:
        return module.version is not None and self._is_ours(module.name)


def _is_class(definition: Definition) -> bool:
    return definition.name != _WHOLE_MODULE and definition.module.is_class(definition.name)
