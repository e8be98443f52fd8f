"""The config's JSON Schema, for editors. It adds the short forms that the loader accepts."""

from typing import Any

from robustcli.config.schema import Config


def _or(schema: dict[str, Any], *others: dict[str, Any]) -> None:
    own = {key: schema.pop(key) for key in list(schema) if key not in ("title", "default")}
    schema["anyOf"] = [own, *others]


def _without_discriminators(part: Any) -> Any:
    """`dist` may be left out beside `values` or `data`, and so cannot pick the branch."""
    if isinstance(part, dict):
        kept = {
            key: _without_discriminators(value)
            for key, value in part.items()
            if key != "discriminator"
        }
        return {"anyOf" if key == "oneOf" else key: value for key, value in kept.items()}
    return list(map(_without_discriminators, part)) if isinstance(part, list) else part


def json_schema() -> dict[str, Any]:
    schema = _without_discriminators(Config.model_json_schema())
    sections, keys = schema["$defs"], schema["properties"]
    for name, optional in (("Listed", ["dist"]), ("Observed", ["dist"]), ("Beta", ["low", "high"])):
        sections[name]["required"] = [
            key for key in sections[name]["required"] if key not in optional
        ]
    decision = sections["Decision"]
    decision["anyOf"] = [{"required": ["low", "high"]}, {"required": ["values"]}]
    percentage = {"type": "string", "pattern": r"%\s*$"}
    with_percentages = {"type": "object", "not": {"additionalProperties": {"not": percentage}}}
    _or(decision["properties"]["error"], percentage, with_percentages)
    simulator, optimize = (sections[name]["properties"] for name in ("Simulator", "Optimize"))
    optimize["subject_to"]["items"] = {"type": "string"}
    del keys["formulas"]
    text_or_number = {"type": ["string", "number"]}
    formulas = {"type": "object", "additionalProperties": {"type": ["string", "number", "null"]}}
    keys["outputs"]["items"] = {"anyOf": [{"type": "string"}, formulas]}
    _or(keys["outputs"], {"type": "string"}, formulas | {"minProperties": 1})
    series = sections["Results"]["properties"]["series"]
    for one_or_more in (simulator["files"], simulator["steps"], series, optimize["subject_to"]):
        _or(one_or_more, {"type": "string"})
    _or(simulator["exit_codes"], {"type": "integer", "minimum": 0})
    simulator["inputs"]["additionalProperties"] = text_or_number
    simulator["env"]["additionalProperties"] = {"type": ["string", "number", "boolean"]}
    _or(simulator["version"], {"type": "number"})
    _or(sections["Design"]["properties"]["replications"], {"type": "integer", "minimum": 1})
    for key in keys.values():
        key.pop("default", None)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": "A robustcli study",
    }
