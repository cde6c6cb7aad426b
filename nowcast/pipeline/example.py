"""The working example that `nowcast init` writes."""

from pathlib import Path

import nowcast
from nowcast.errors import SpecError

STARTER_SPEC = "gdp.yaml"  # the one that `init` suggests
# These are not written if the folder has a file of that name.
_OPTIONAL_SPECS = (STARTER_SPEC, "us_accounts.yaml", "us_inflation.yaml")


def write_example(folder: Path) -> Path:
    """Write the example specs and their data into `folder`, overwriting nothing. Return us_gdp.yaml."""
    package = Path(nowcast.__file__).parent
    root = package / "example" if (package / "example").is_dir() else package.parent  # a wheel, or a checkout
    spec = folder / "us_gdp.yaml"
    contents = {
        folder / "data" / "us" / file.name: file.read_bytes()
        for file in (root / "sample_data" / "us").iterdir()
    }
    for name in (spec.name, *(name for name in _OPTIONAL_SPECS if not (folder / name).exists())):
        contents[folder / name] = (root / "configs" / name).read_bytes().replace(b"../sample_data/", b"data/")
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise SpecError(
                f"{path} exists and differs from the example, so nothing was written.\n"
                "Name another folder: nowcast init DIR.",
                code="file_exists",
            )
    for path, content in contents.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return spec
