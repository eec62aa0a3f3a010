"""`eigentape list`: the plugins with their parameters, and the configs' JSON Schema."""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from eigentape.config import plugins
from eigentape.config.model import TopLevel
from eigentape.config.notify import Notify
from eigentape.engine.broker.terms import Terms
from eigentape.engine.errors import InputError
from eigentape.engine.feed import Feed
from eigentape.engine.plugin import parameter_model
from eigentape.engine.strategy import Strategy
from eigentape.report.formats import TextTable
from eigentape.sweeps.space import Section


def catalogue() -> Iterator[TextTable]:
    for base in (Strategy, Feed):
        for name, about, schema in _described(base):
            rows = [
                [
                    key,
                    _kind_of(field),
                    json.dumps(field["default"])
                    if "default" in field
                    else "required" * (key in schema.get("required", ())),
                ]
                for key, field in schema["properties"].items()
            ]
            yield TextTable(
                f"{base.__name__.lower()} {name}: {about}",
                ["parameter", "type", "default"],
                rows,
                labels=3,
            )


def schema_text() -> str:
    schema: dict[str, Any] = _schema_of(TopLevel) | {
        "title": "eigentape config",
        "description": "A run's config.",
    }
    broker = _schema_of(Terms)
    broker["properties"]["cost_model"] = {"type": ["string", "object"]}
    strategies = {"type": "array", "items": _plugin_schema(Strategy, name={"type": "string"})}
    schema["properties"] |= {
        "feed": _plugin_schema(Feed),
        "strategies": strategies,
        "broker": broker,
    }
    schema["properties"]["sweep"] = _schema_of(Section)
    schema["properties"]["notify"] = _schema_of(Notify)
    return json.dumps({"$schema": GenerateJsonSchema.schema_dialect} | schema, indent=1)


def _plugin_schema(base: type, **more: Any) -> dict[str, Any]:
    known = {name: (about, schema) for name, about, schema in _described(base)}
    named = [{"const": name, "description": about} for name, (about, _) in known.items()]
    kind = {"anyOf": [*named, {"type": "string", "pattern": "[:.]"}]}
    cases = [
        {
            "if": {"properties": {"type": {"const": name}}},
            "then": schema | {"properties": {"type": {}, **more, **schema["properties"]}},
        }
        for name, (_, schema) in known.items()
    ]
    section = {"type": "object", "required": ["type"], "properties": {"type": kind, **more}}
    return {"anyOf": [section | {"allOf": cases}, kind]}


def _described(base: type) -> Iterator[tuple[str, str, dict[str, Any]]]:
    for name in plugins.registered(base):
        try:
            kind = plugins.find(name, base, Path())
            about = (inspect.getdoc(kind) or "").partition("\n")[0]
            yield name, about, _schema_of(parameter_model(kind))
        except (InputError, NameError, TypeError) as error:  # someone else's must not hide the rest
            yield name, str(error), {"properties": {}}


class _Lenient(GenerateJsonSchema):
    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> dict[str, Any]:
        return {}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _schema_of(model: type[BaseModel]) -> dict[str, Any]:
    """With references written out, so that it can be placed inside another."""
    schema = model.model_json_schema(schema_generator=_Lenient)
    shared = schema.pop("$defs", {})

    def inlined(node: Any, depth: int) -> Any:
        if isinstance(node, dict) and "$ref" in node:
            return inlined(shared[node["$ref"].rpartition("/")[2]], depth + 1) if depth < 4 else {}
        if isinstance(node, dict):
            return {key: inlined(value, depth) for key, value in node.items()}
        return [inlined(item, depth) for item in node] if isinstance(node, list) else node

    return inlined(schema, 0)  # type: ignore[no-any-return]


def _kind_of(field: dict[str, Any]) -> str:
    if "anyOf" in field:
        return " or ".join(_kind_of(each) for each in field["anyOf"] if each.get("type") != "null")
    if "enum" in field or "const" in field:
        return " or ".join(map(json.dumps, field.get("enum") or [field["const"]]))
    names = {"array": "list", "object": "mapping", "string": "text"}
    return str(field.get("format") or names.get(field.get("type", ""), field.get("type", "any")))
