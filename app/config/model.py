"""A validated config, from which fresh feeds and strategies can be built."""

import builtins
import copy
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, Field
from pydantic_core import to_jsonable_python

from eigentape.config import document as documents
from eigentape.config import plugins
from eigentape.config.document import Document, Key
from eigentape.config.validation import section, validate
from eigentape.engine.broker.costs import CostModel
from eigentape.engine.broker.terms import Terms
from eigentape.engine.clock import Date, to_micros
from eigentape.engine.desk import Entrant
from eigentape.engine.errors import InputError, blame
from eigentape.engine.feed import Feed
from eigentape.engine.loop import Settings
from eigentape.engine.plugin import STRICT, Plugin, parameter_model, parameters_of, source_files
from eigentape.engine.strategy import Strategy
from eigentape.feeds.files import FilesFeed
from eigentape.feeds.synthetic import SyntheticFeed
from eigentape.strategies.buy_and_hold import BuyAndHold

_Plugin = TypeVar("_Plugin", bound=Plugin)
Source = str | os.PathLike[str] | Mapping[str, Any]

BENCHMARK = "buy_and_hold"


class Outline(BaseModel):
    """The top level. Each section is checked by the plugin or command that it belongs to."""

    model_config = STRICT

    feed: Any
    strategies: list[Any] = Field(default=[], max_length=1000)
    broker: Any = None
    trade_from: Date | None = None
    seed: int = Field(default=0, ge=0)
    save_forecasts: bool = False
    sweep: Any = None


@dataclass(frozen=True)
class Spec(Generic[_Plugin]):
    type: str
    kind: builtins.type[_Plugin]
    parameters: dict[str, Any]  # all of them, with paths as they were typed
    typed: frozenset[str]  # those that the config gave
    folder: Path

    def build(self) -> _Plugin:
        # Defaults are left to the class, whose own may be looser than their annotation.
        given = {
            n: v for n, v in self._anchored().items() if n in self.typed or isinstance(v, Path)
        }
        frames = {name: given.pop(name) for name in ("data",) if name in given}  # too large to copy
        return self.kind(**copy.deepcopy(given), **frames)

    def describe(self, anchored: bool) -> dict[str, Any]:
        file = plugins.file_of(self.type, self.folder) if anchored else None
        kind = f"{file.resolve()}:{self.type.rpartition(':')[2]}" if file else self.type
        values = self._anchored(resolve=True) if anchored else self.parameters
        return {
            "type": kind,
            **to_jsonable_python(values, fallback=lambda v: f"<{type(v).__name__}>"),
        }

    def _anchored(self, resolve: bool = False) -> dict[str, Any]:
        folder = self.folder.resolve() if resolve else self.folder
        return {
            name: folder / value.expanduser() if isinstance(value, Path) else value
            for name, value in self.parameters.items()
        }


@dataclass(frozen=True)
class Config:
    document: Document
    folder: Path
    outline: Outline
    feed: Spec[Feed]
    terms: Terms
    costs: Spec[CostModel] | None
    strategies: dict[str, Spec[Strategy]]  # the benchmark among them
    benchmark: str

    @property
    def own_strategies(self) -> list[str]:
        return [name for name in self.strategies if name != self.benchmark] or [self.benchmark]

    def entrant(self, name: str) -> Entrant:
        costs = self.costs.build() if self.costs else None
        return Entrant(name, self.strategies[name].build(), self.terms, costs)

    def entrants(self) -> list[Entrant]:
        return [self.entrant(name) for name in self.strategies]

    def settings(self, calendar: str | None) -> Settings:
        outline = self.outline
        start = to_micros(outline.trade_from) if outline.trade_from else None
        return Settings(start, False, outline.seed, calendar, outline.save_forecasts)

    def describe(self, anchored: bool = True) -> dict[str, Any]:
        """With every default filled in. Anchored, it runs the same from any folder."""
        costs = {"cost_model": self.costs.describe(anchored)} if self.costs else {}
        return {
            "feed": self.feed.describe(anchored),
            "broker": self.terms.model_dump() | costs,
            "strategies": [{"name": n} | s.describe(anchored) for n, s in self.strategies.items()],
            **self.outline.model_dump(include={"trade_from", "seed", "save_forecasts"}),
        }


def load_config(source: Source, overrides: Sequence[str] = (), data: Any = None) -> Config:
    if isinstance(source, Mapping):
        document, folder = Document("config", dict(source)), Path()
    else:
        document, folder = documents.read(Path(source)), Path(source).parent
    document.values = section(document, (), document.values)
    for assignment in overrides:
        documents.override(document, assignment)
    if data is not None:
        given = section(document, ("feed",), document.values.get("feed") or {})
        given = given if given.get("type", "files") == "files" else {}
        document.values["feed"] = given | {"type": "files", "path": None, "data": data}
    return from_document(document, folder)


def from_document(document: Document, folder: Path) -> Config:
    outline = validate(document, (), Outline, document.values)
    feed = _spec(document, ("feed",), outline.feed, Feed, folder)
    if issubclass(feed.kind, SyntheticFeed) and feed.parameters["seed"] is None:
        feed = replace(
            feed, parameters=feed.parameters | {"seed": outline.seed}, typed=feed.typed | {"seed"}
        )

    broker = section(document, ("broker",), {} if outline.broker is None else outline.broker)
    cost_model = broker.pop("cost_model", None)
    terms = validate(document, ("broker",), Terms, broker, ("cost_model",))
    costs = cost_model and _spec(document, ("broker", "cost_model"), cost_model, CostModel, folder)

    strategies: dict[str, Spec[Strategy]] = {}
    for i, given in enumerate(outline.strategies):
        key: Key = ("strategies", i)
        spec = _spec(document, key, given, Strategy, folder, ("name",))
        named = given.get("name") if isinstance(given, Mapping) else None
        name = spec.type if named is None else str(named)
        if (
            not name.strip()
            or re.search("[\0-\x1f\x7f-\x9f]", name)
            or len(name) > 200
            or name == "time"
        ):
            raise document.error((*key, "name"), f"{name[:40]!r} cannot be a strategy's name")
        if name in strategies or (name == BENCHMARK and spec.kind is not BuyAndHold):
            raise document.error(key, f"the name {name!r} is taken; give this strategy a `name`")
        strategies[name] = spec
    benchmark = next((name for name, spec in strategies.items() if spec.kind is BuyAndHold), None)
    if benchmark is None:
        benchmark = BENCHMARK
        strategies[benchmark] = _spec(document, (), BENCHMARK, Strategy, folder)
    return Config(document, folder, outline, feed, terms, costs or None, strategies, benchmark)


def _spec(
    document: Document, key: Key, given: Any, base: type, folder: Path, extra: tuple[str, ...] = ()
) -> Spec[Any]:
    values = section(document, key, {"type": given} if _is_bare(given) else given)
    values = {name: value for name, value in values.items() if name not in extra}
    wanted = values.pop("type", None)
    if isinstance(wanted, Plugin):  # an instance is a template; each run builds its own
        values = parameters_of(wanted) | values
        wanted = type(wanted)
    if wanted is None:
        near = next((name for name in values if str(name).lower().startswith("typ")), None)
        hint = f", not {near!r}" if near else ""
        raise document.error(key, f"{'.'.join(map(str, key))} needs the key 'type'{hint}")
    try:
        kind = plugins.find(wanted, base, folder)
        model = parameter_model(kind)
    except InputError as error:
        raise document.error((*key, "type"), str(error)) from None
    except (NameError, TypeError) as error:
        raise document.error((*key, "type"), f"{wanted} has a bad annotation: {error}") from None
    for name in values.keys() - model.model_fields.keys():
        if type(value := vars(kind).get(name)) in (int, float, str, bool):
            written = f"{name}: {type(value).__name__} = {value!r}"
            raise document.error((*key, name), f"to be a parameter it needs a type: `{written}`")
    parameters = dict(validate(document, key, model, values, ("type", *extra)))
    name = kind.__name__ if isinstance(wanted, type) else str(wanted)
    spec = Spec[Any](name, kind, parameters, frozenset(values), folder)
    try:
        built = spec.build()
        if "__init__" in vars(kind) and any(
            type(parameters[n]) in (int, float, str, bool)
            and getattr(built, n, None) != parameters[n]
            for n in values
        ):
            raise ValueError("its __init__ loses the parameters; set up state in on_start instead")
    except ValueError as error:
        raise document.error(key, f"{name}: {error}") from None
    except Exception as error:
        cause = blame(error, source_files(kind))
        raise document.error(key, f"{name} cannot be built from its parameters: {cause}") from None
    return spec


def _is_bare(given: Any) -> bool:
    return isinstance(given, str | type | Plugin)


def files_feed(path: Path, overrides: Sequence[str]) -> FilesFeed:
    """For the commands that take a path to prices in place of a config."""
    document = Document("--set", {"type": "files", "path": path})
    for assignment in overrides:
        documents.override(document, assignment.removeprefix("feed."))
    return _spec(document, (), document.values, Feed, Path()).build()  # type: ignore[no-any-return]
