"""The working example that `nowcast init` writes."""

from pathlib import Path

import nowcast
from nowcast.errors import SpecError

ACCOUNTS = "us_accounts.yaml"  # today's US nowcast, whose data are downloaded


def write_example(folder: Path) -> Path:
    """Write us_gdp.yaml, its data and the accounts spec into `folder`, overwriting nothing. Return the first."""
    package = Path(nowcast.__file__).parent
    root = package / "example" if (package / "example").is_dir() else package.parent  # a wheel, or a checkout
    text = (root / "configs" / "us_gdp.yaml").read_bytes().replace(b"../sample_data/", b"data/")
    spec = folder / "us_gdp.yaml"
    data = sorted((root / "sample_data" / "us").iterdir())
    contents = {folder / "data" / "us" / file.name: file.read_bytes() for file in data} | {spec: text}
    if not (folder / ACCOUNTS).exists():
        contents[folder / ACCOUNTS] = (root / "configs" / ACCOUNTS).read_bytes()
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise SpecError(
                f"{path} exists and differs from the example, so nothing was written.\n"
                "Name another folder: nowcast init DIR."
            )
    for path, content in contents.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return spec
