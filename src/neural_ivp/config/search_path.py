"""Where configs are looked for: the shipped `conf/`, then the user's own folders."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.plugins.config_source import ConfigSource

from neural_ivp.config.nested import Config
from neural_ivp.config.shipped import CONF, options_of

_NOT_GROUPS = ("hydra", "problem", "check", "resume", "__pycache__")


@dataclass(frozen=True)
class SearchPath:
    """What the working directory and the command line add to the shipped configs."""

    config_name: str = "config"
    config_path: Path | None = None  # searched first
    config_dir: Path | None = None
    overrides: tuple[str, ...] = ()  # of `hydra.searchpath`
    # Composing takes longer than most solves, so each choice of groups is composed once.
    composed: dict[tuple[str, ...], Config] = field(default_factory=dict, compare=False)

    @cached_property
    def folders(self) -> tuple[tuple[str, Path], ...]:
        """Each provider with its folder, in the order of the search."""
        here = Path.cwd()
        candidates = (
            ("config-path", self.config_path),
            ("main", CONF),
            ("command-line", self.config_dir),
            ("working directory", here / "conf" if (here / "conf").resolve() != CONF else None),
            ("sweeps", here if (here / "sweeps").is_dir() else None),
            ("sweeps", CONF.parent),
        )
        return tuple((provider, path) for provider, path in candidates if path and path.is_dir())

    @property
    def is_shipped(self) -> bool:
        """Whether it holds no file of the user's, so that a composition may be remembered."""
        shipped = all(path in (CONF, CONF.parent) for _, path in self.folders)
        return shipped and not self.overrides

    def for_hydra(self) -> ConfigSearchPath:
        search_path = create_config_search_path(None)
        for provider, path in self.folders:
            search_path.prepend(provider, f"file://{path}", SearchPathQuery(provider="schema"))
        return search_path

    @cached_property
    def parser(self) -> OverridesParser:
        """Of overrides. It needs the search path, since `glob(…)` lists a group's options."""
        return OverridesParser.create(ConfigLoaderImpl(self.for_hydra()))

    @cached_property
    def sources(self) -> list[ConfigSource]:
        """Ours and the user's, with those that `hydra.searchpath` names here or in a file."""
        _, repository = ConfigLoaderImpl(self.for_hydra())._parse_overrides_and_create_caching_repo(
            self.config_name, list(self.overrides)
        )
        found = repository.get_sources()
        return [s for s in found if s.provider not in ("hydra", "schema") and s.available()]

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        options: dict[str, set[str]] = {}
        for source in self.sources:
            only_sweeps = source.provider == "sweeps"  # its other folders are no configs
            for group in ["sweeps"] if only_sweeps else source.list("", ObjectType.GROUP):
                if group not in _NOT_GROUPS and source.is_group(group):
                    options.setdefault(group, set()).update(_options(source, group))
        return {group: sorted(names) for group, names in options.items() if names}

    def hidden(self, group: str, option: str) -> Path | None:
        """The user's file for this option, if a shipped one of the same name is found first."""
        name = f"{group}/{option}.yaml" if group else f"{option}.yaml"
        if (
            (group and group not in self.groups)
            or option not in options_of(group)
            or self.config_path
        ):
            return None
        for source in self.sources:
            own = Path(source.path, name)
            differs = own.is_file() and own.read_bytes() != (CONF / name).read_bytes()
            if differs and source.provider != "sweeps":
                return own
        return None


def _options(source: ConfigSource, group: str) -> Iterator[str]:
    for name in source.list(group, ObjectType.CONFIG):
        if source.is_config(f"{group}/{name}"):  # other files may lie beside the configs
            yield name
    for folder in source.list(group, ObjectType.GROUP):
        yield from (f"{folder}/{name}" for name in _options(source, f"{group}/{folder}"))


_chosen: ContextVar[SearchPath] = ContextVar("search path")


@contextmanager
def searching(search_path: SearchPath) -> Iterator[None]:
    """Compose from this search path, within the block."""
    token = _chosen.set(search_path)
    try:
        yield
    finally:
        _chosen.reset(token)


def current() -> SearchPath:
    search_path = _chosen.get(None) or SearchPath()
    return _remembered(search_path) if search_path.is_shipped else search_path


@cache
def _remembered(search_path: SearchPath) -> SearchPath:
    """The first of several equal ones, with all that it has found."""
    return search_path
