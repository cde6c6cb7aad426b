import pytest
import yaml

from nowcast.data.dataset import Dataset
from nowcast.spec.loader import load_spec


@pytest.fixture
def dataset(tmp_path):
    """Write files and a spec, and open them. By default every series of data.csv is taken in levels."""

    def build(files, **keys):
        for name, content in files.items():
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        document = {"data": [{"latest": "data.csv"}], "series": {"*": {"transform": "level"}}} | keys
        (tmp_path / "spec.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
        return Dataset(load_spec(tmp_path / "spec.yaml"))

    return build


@pytest.fixture
def values():
    """Return a panel's levels as {series: {period: value}}."""
    from nowcast.periods import period_label

    def listed(panel):
        return {
            series.name: {
                period_label(month, series.span): value
                for month, value in zip(panel.months, column.tolist(), strict=True)
                if value == value
            }
            for series, column in zip(panel.series, panel.levels.T, strict=True)
        }

    return listed


@pytest.fixture
def read(dataset, values):
    """Read one file with some hints."""
    return lambda content, **hints: values(
        dataset({"data.csv": content}, data=[{"latest": "data.csv", **hints}]).panel()
    )
