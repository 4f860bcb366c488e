"""Which keys a sweep varies: those with several values, on the command line or in hydra.sweeper.params."""

import itertools

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Override
from hydra.types import RunMode

from pgtrain.cli.arguments import is_a_flag
from pgtrain.cli.composing import Composition
from pgtrain.cli.config import OUTPUT_KEYS, PATH_KEYS, explained, for_hydra, key_of, section_of
from pgtrain.cli.interpolation import with_the_time
from pgtrain.cli.sources import Sources
from pgtrain.cli.sweep_jobs import numbering
from pgtrain.inputs.checks import InputError

MOST_JOBS = 10_000


class Axes:
    """A sweep's overrides, sorted.

    Attributes:
        task: the settings of the jobs, with one value or several.
        fixed: the other overrides, which every job gets.
        first: the first job, unresolved. It has Hydra's own settings.
    """

    def __init__(self, command: str, overrides: list[str]) -> None:
        self.command, self.arguments = command, with_the_time(overrides)
        self.fixed = [item for item in self.arguments if _is_fixed(item)]
        typed = {key_of(item): item for item in self.arguments if not _is_fixed(item)}
        with explained():
            self._parser = OverridesParser.create(Sources(command, self.fixed).loader)
        self.task = list(typed.values())
        self.first = self.sample({}, resolve=False)
        params = self.first.hydra("sweeper.params") or {}
        self.task = list(({key_of(key): f"{key}={value}" for key, value in params.items()} | typed).values())

    @property
    def is_asked_for(self) -> bool:
        """Whether a config has `hydra.mode: MULTIRUN`."""
        return bool(self.first.raw.hydra.mode == RunMode.MULTIRUN)

    def _parsed(self, override: str) -> Override | None:
        """None if it has one value."""
        key, _, value = override.partition("=")
        if key_of(key) in PATH_KEYS and not value.startswith(("'", '"', "choice(")):
            if "," not in value:
                return None
            paths = (for_hydra(f"{key}={item}").partition("=")[2] for item in value.split(","))
            override = f"{key}=choice({','.join(paths)})"
        elif "," not in value and "(" not in value:
            return None
        with explained():
            parsed = self._parser.parse_overrides([override])[0]
        return parsed if parsed.is_sweep_override() else None

    def varies(self, override: str) -> bool:
        return self._parsed(override) is not None

    def for_a_sweeper(self, override: str) -> str:
        parsed = self._parsed(override)
        return str(parsed.input_line) if parsed else override

    def values_of(self, override: str) -> list[str]:
        """An override with several values, as several overrides. An interval gives its ends."""
        key, _, value = override.partition("=")
        if not (parsed := self._parsed(override)):
            return [override]
        if parsed.input_line != override:
            return [f"{key}={item}" for item in value.split(",")]
        if isinstance(interval := parsed.value(), IntervalSweep):
            return [f"{key}={interval.start}", f"{key}={interval.end}"]
        with explained():
            return [
                f"{key}={item}" for item in itertools.islice(parsed.sweep_string_iterator(), MOST_JOBS + 1)
            ]

    def values(self) -> list[list[str]]:
        for item in self.task:
            if (parsed := self._parsed(item)) and parsed.is_interval_sweep():
                raise InputError(f"{item} has no end of values: list some, or add hydra/sweeper=optuna.")
        return [self.values_of(item) for item in self.task]

    def sample(self, changes: dict[str, str], resolve: bool = True) -> Composition:
        """The job with the first value of each key, but for the changes."""
        chosen = [[changes[item]] if item in changes else self.values_of(item)[:1] for item in self.task]
        return Composition(self.command, [*self.fixed, *itertools.chain(*chosen), *numbering(0)], resolve)


def _is_fixed(override: str) -> bool:
    return is_a_flag(override) or section_of(override) == "hydra" or key_of(override) in OUTPUT_KEYS
