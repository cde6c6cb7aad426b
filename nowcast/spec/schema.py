"""The spec's JSON Schema, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from nowcast.spec.spec import Spec
from nowcast.spec.validation import DEFAULT_ESTIMATOR


class _AsEditorsReadYaml(GenerateJsonSchema):
    def str_schema(self, schema: Any) -> JsonSchemaValue:
        """An editor takes `start: 1985` and a series called 1234 for numbers."""
        return super().str_schema(schema) | {"type": ["string", "number"]}


def spec_schema() -> dict[str, Any]:
    schema = Spec.model_json_schema(schema_generator=_AsEditorsReadYaml)
    for definition in schema["$defs"].values():
        estimator = definition.get("properties", {}).get("estimator", {})
        if estimator and DEFAULT_ESTIMATOR not in estimator.get("enum", [estimator.get("const")]):
            definition["required"] = sorted({"estimator", *definition.get("required", ())})
    schema["$defs"]["SeriesSettings"]["type"] = ["object", "null"]
    return {"$schema": GenerateJsonSchema.schema_dialect} | schema
