"""`nowcast schema`."""

import json


def command() -> None:
    """Print the JSON Schema of the spec, for editors."""
    from nowcast.spec.schema import spec_schema

    print(json.dumps(spec_schema(), indent=2))
