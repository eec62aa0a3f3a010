"""An account belongs to the config that opened it."""

from pathlib import Path
from typing import Any

from eigentape.config.model import Config
from eigentape.config.spec import Spec, holds_paths
from eigentape.engine.errors import InputError
from eigentape.engine.plugin import parameter_model
from eigentape.feeds.reader.options import ReadOptions

# These say how the feed is reached and read and for how long, not what it holds.
_MAY_CHANGE = {
    f"feed.{key}"
    for key in (
        *("address", "timeout", "server_key", "client_key", "insecure"),
        *("cache", "poll", "delay", "grace", "follow", "end", "stamped"),
        *parameter_model(ReadOptions).model_fields.keys() - {"scale", "values"},
    )
}


def identity(config: Config) -> dict[str, Any]:
    """Each setting by its dotted key, and the keys that were left to a plugin's default."""
    top_level = config.top_level
    values = {"trade_from": top_level.trade_from, "seed": top_level.seed}
    values |= {f"broker.{key}": value for key, value in config.terms.model_dump().items()}
    defaults = [
        f"broker.{key}"
        for key in set(type(config.terms).model_fields) - config.terms.model_fields_set
    ]
    specs: dict[str, Spec[Any] | None] = {"feed": config.feed, "broker.cost_model": config.costs}
    specs |= {f"strategies.{name}": spec for name, spec in config.strategies.items()}
    specs |= {f"inputs.{name}": spec for name, spec in config.inputs.items()}
    specs["universe"] = config.universe
    for place, spec in specs.items():
        if spec:
            values |= {f"{place}.{k}": value for k, value in _without_folders(spec).items()}
            defaults += [f"{place}.{key}" for key in spec.parameters if key not in spec.typed]
    return {"values": values, "defaults": sorted(defaults)}


def _without_folders(spec: Spec[Any]) -> dict[str, Any]:
    """With only the last part of each path, so that the config and the files can be moved."""
    paths = {
        key: value.name if isinstance(value, Path) else [path.name for path in value]
        for key, value in spec.parameters.items()
        if holds_paths(value)
    }
    return spec.describe() | paths | {"type": Path(spec.type).name}


def require_same(recorded: dict[str, Any], config: Config, folder: object) -> None:
    """A default that changed, came or went is a change of code, which recovery reports."""
    current = identity(config)
    typed = {
        key for side in (recorded, current) for key in side["values"].keys() - side["defaults"]
    }
    changes = [
        f"  {key}: was {_shown(recorded, key)}, is {_shown(current, key)}"
        for key in sorted(typed - _MAY_CHANGE)
        if recorded["values"].get(key) != current["values"].get(key)
    ]
    if changes:
        raise InputError(
            f"{folder} was opened with another config; undo the change, or start a new account "
            "in another folder:\n" + "\n".join(changes[:30])
        )


def _shown(side: dict[str, Any], key: str) -> str:
    return repr(side["values"][key]) if key in side["values"] else "absent"
