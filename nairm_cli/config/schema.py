"""The JSON Schema of a config, made from the sections' declarations."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from nairm_cli.config.sections import SECTIONS, section_type
from nairm_cli.config.states import STATE_KEYS

ANCHOR_HOLDERS = r"^(x-|_|\.)"  # top-level keys that editors let pass; nairm takes any whose anchor is used

# pydantic leaves these under their own names where a bound stands outside a validator.
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # pydantic would make a title "T" of t


def build_schema() -> dict[str, Any]:
    """The schema of the usual spellings: nairm itself also takes "1e-3" in quotes, Auto, and so on."""
    types = {name: section_type(name) for name in SECTIONS}
    references, schema = models_json_schema(
        [(section, "validation") for section in types.values()], schema_generator=_Generator
    )
    definitions = _with_standard_bounds(schema["$defs"])
    settings = {name: definitions[section.__name__]["properties"] for name, section in types.items()}

    # What the config layer turns into a section's own types before the section sees it.
    for section, name in STATE_KEYS:
        settings[section][name]["anyOf"].append({"type": "string", "description": "A file, or a run folder."})
    for name in ("values", "y", "x"):
        settings["point"][name]["anyOf"].append({"type": "number"})
    problem = settings["problem"]
    for expressions in (problem["equations"]["anyOf"][0], problem["definitions"]):
        expressions["additionalProperties"] = {"type": ["string", "number"]}
    tables = problem["inputs"]
    tables["additionalProperties"] = {"anyOf": [tables["additionalProperties"], {"type": "string"}]}
    for name in ("parameters", "definitions", "inputs"):
        problem[name]["type"] = ["object", "null"]
    over = settings["sweep"]["over"]["anyOf"][0]
    over["additionalProperties"] = {
        "anyOf": [over["additionalProperties"], {"type": "object"}]
    }  # nested names

    return {
        "$schema": _Generator.schema_dialect,
        "title": "nairm config",
        "type": "object",
        "properties": {
            name: {
                "description": section.__doc__,
                "anyOf": [references[section, "validation"], {"type": "null"}],
            }
            for name, section in types.items()
        },
        "required": ["problem"],
        "patternProperties": {ANCHOR_HOLDERS: {}},
        "additionalProperties": False,
        "$defs": definitions,
    }


def _with_standard_bounds(schema: Any) -> Any:
    if isinstance(schema, dict):
        return {_BOUNDS.get(name, name): _with_standard_bounds(part) for name, part in schema.items()}
    return [_with_standard_bounds(part) for part in schema] if isinstance(schema, list) else schema
