"""Read a spec file."""

from collections.abc import Iterable
from pathlib import Path

from nowcast.errors import SpecError
from nowcast.spec.derived import Derived
from nowcast.spec.document import Keys, Parser, read_text
from nowcast.spec.overrides import apply_override
from nowcast.spec.spec import Spec
from nowcast.spec.validation import Validator


def load_spec(path: str | Path, overrides: Iterable[str] = ()) -> Spec:
    """Return the validated spec in a YAML file, after `overrides` such as `model.lags=2`.

    Raises SpecError, with the file, line and key of each fault.
    """
    path = Path(path)
    parser = Parser(lambda line: f"{path}, line {line}")
    document = parser.parse(read_text(path))
    if not isinstance(document, dict):
        raise SpecError(
            f"{path}: not a spec, which has keys such as `data:` and `series:`.\n"
            "`nowcast init` writes an example, and `nowcast init --from FILE` drafts a spec for a data file."
        )
    for override in [overrides] if isinstance(overrides, str) else overrides:
        apply_override(document, parser.places, override)
    if document.get("name") is None:
        document["name"] = path.stem

    def locate(keys: Keys) -> str:
        return parser.places.get(keys) or (locate(keys[:-1]) if keys else str(path))

    spec = Validator(locate).build(Spec, document)
    spec._path, spec._folder, spec._places = path, path.absolute().parent, parser.places
    Derived(spec)  # reads the formulas
    return spec
