"""The shape of every array in a saved model. Kernels check no bounds, so a model is checked when it is loaded.

A shape names its axes, and an axis has one length throughout a model: the first that is found. `_` is any length
but 0, `a:b` is an axis whose length is a multiple of b's, and `< a` after the axes makes the values indices into a.
A tuple's shape is its length. That of a dataclass comes before the shapes of its own arrays.
"""

from dataclasses import fields, is_dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.models.base import Model

_TYPES: dict[Any, type] = {
    Floats: np.float64,
    Floats | None: np.float64,
    Integers: np.integer,
    Booleans: np.bool_,
}
_OF_FEWER_SERIES = (("PartialModel", "inner"), ("BridgeModel", "filler"))  # other inner models have them all


def _each(names: str, shape: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), shape)


# By class. A class also has the shapes of those that it extends.
SHAPES: dict[str, dict[str, str]] = {
    "Model": {"series": "series"},
    "FactorModel": {"factor_names": "factors", **_each("mean scale", "series")},
    "Parameters": {
        "loadings": "_ series regressors:factors",
        "error_ar": "series",
        "error_variances": "_ series",
        "transition": "_ factors lagged:factors",
        "shock_covariance": "_ factors factors",
        "extra_precision": "_ stacked:factors stacked",
        "initial_covariance": "lagged lagged",
        "error_correlation": "series series",
    },
    "ComponentModel": {"component_weights": "series factors"},
    "StudentModel": {"error_precisions": "periods series", "shock_precisions": "periods"},
    "Scales": {"values": "periods series", **_each("shocks periods", "periods")},
    "ScreenedModel": _each("low high", "series"),
    "PartialModel": _each("mean scale", "series"),
    "BridgeModel": {"sources": "sources", "regressions": "equations", "correlation": "equations equations"},
    "Regression": {
        "intercepts": "_",
        "indicators": "indicators < sources",
        "coefficients": "_ indicators",
        "target_coefficients": "lags",
    },
    "CompoundedModel": {"compounded": "compounded", "points": "_ compounded"},
    "SumModel": {"identity.parts": "parts"},
    "Tangent": _each("weights offsets slopes", "periods parts"),
    "PoolModel": {**_each("names models", "members"), "shares": "members series"},
    "MeanModel": {"means": "series"},
    "AutoModel": {
        "pool.models": "members",
        **_each("pulls shares spreads", "series"),
        "targets": "targets < series",
        "horizons": "horizons",
        "widths": "targets horizons",
    },
    "Record": {
        "targets": "forecasts < series",
        **_each("days months horizons steps genuine recent spreads historical actuals released", "forecasts"),
        **_each("means variances", "forecasts members"),
    },
    "DriftEvidence": {
        "series": "series",
        "blocks": "blocks",
        "values": "periods series",
        "factors": "periods factors",
        "known": "periods blocks",
        "loads": "series factors",
    },
    "BayesianModel": {"draws": "draws"},
    "Draws": {"loadings": "series regressors", "variances": "series", "transition": "factors lagged"},
    "GibbsModel": {"intercepts": "_ series"},
}


def shapes_of(kind: type) -> dict[str, str]:
    return {
        name: shape for base in kind.__mro__[::-1] for name, shape in SHAPES.get(base.__name__, {}).items()
    }


def check_shapes(
    owner: Any, path: str = "model", sizes: dict[str, int] | None = None, lead: str = ""
) -> None:
    """Raise ValueError unless all the arrays in a stored dataclass fit one another and its lists of names."""
    sizes = {} if sizes is None else sizes
    shapes, types = shapes_of(type(owner)), {field.name: field.type for field in fields(owner)}
    for name, shape in shapes.items():
        value, wanted = attrgetter(name)(owner), _TYPES.get(types.get(name))
        if value is None and types.get(name) == Floats | None:
            continue
        if wanted and not (isinstance(value, np.ndarray) and np.issubdtype(value.dtype, wanted)):
            raise ValueError(f"{path}.{name} is not an array of {wanted.__name__}")
        if wanted or isinstance(value, tuple):
            _match(value, f"{lead} {shape}", f"{path}.{name}", sizes)
    bases = [base.__name__ for base in type(owner).__mro__]
    for name in types:
        value = getattr(owner, name)
        for index, item in enumerate(value if isinstance(value, tuple) else (value,)):
            if isinstance(item, Model):
                fewer = any((base, name) in _OF_FEWER_SERIES for base in bases)
                known = {} if fewer else {"series": sizes["series"]}
            elif is_dataclass(item) and type(item).__name__ in SHAPES:
                known = sizes if item is value else dict(sizes)
            else:
                continue
            if item is value:
                check_shapes(item, f"{path}.{name}", known, shapes.get(name, ""))
            else:
                check_shapes(item, f"{path}.{name}.{index}", known)


def _match(value: Any, shape: str, path: str, sizes: dict[str, int]) -> None:
    written, _, bound = shape.partition(" < ")
    axes = [axis.partition(":")[::2] for axis in written.split()]
    found = (len(value),) if isinstance(value, tuple) else value.shape
    fits = len(found) == len(axes)
    for (axis, unit), length in zip(axes, found, strict=False):
        fits = fits and (length > 0 if axis == "_" else sizes.setdefault(axis, length) == length)
        fits = fits and (not unit or (length >= sizes[unit] > 0 and length % sizes[unit] == 0))
    if not fits:
        wanted = (f"a multiple of {sizes[unit]}" if unit else sizes.get(axis, "any") for axis, unit in axes)
        raise ValueError(f"{path} has shape {found}, not ({', '.join(map(str, wanted))})")
    if bound and ((value < 0) | (value >= sizes[bound])).any():
        raise ValueError(f"{path} points outside the model's {sizes[bound]} {bound}")
