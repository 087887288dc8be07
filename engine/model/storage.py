"""Model files: JSON that holds the stations, the settings and what the fit found. See docs/model-format.md."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..base import limits
from ..base.data import Array, Network, Sites, Stations
from ..base.errors import InputError
from ..base.settings import Settings
from ..covariance.families import FAMILIES
from ..covariance.structures import NO_PATTERN, Structure
from ..equations.checks import usable_stations
from ..equations.parameters import parameter_names, to_search
from ..equations.specification import Specification
from ..equations.transforms import Transform
from ..solving.gls import Coefficients
from .model import Fitted, Member, Model, Tradeoff

FORMAT = "kriging-le-model"
VERSION = 1
_MOST_MEMBERS = 16


def pack(array: Array | None) -> Any:
    """Numbers as their bytes, which is exact and, for a million stations, fifty times faster than as digits."""
    if array is None:
        return None
    if array.dtype.kind in "OUS":
        return [str(item) for item in array]
    return {"shape": array.shape, "float64": base64.b64encode(array.astype("<f8").tobytes()).decode("ascii")}


def unpack(packed: Any) -> Array:
    if packed is None:
        return None
    if isinstance(packed, list):
        return np.array([str(item) for item in packed], dtype=object)
    return np.frombuffer(base64.b64decode(packed["float64"], validate=True), "<f8").reshape(packed["shape"]).copy()


def _each(convert: Any, columns: Mapping[str, Any]) -> dict[str, Any]:
    return {name: convert(column) for name, column in columns.items()}


def _renamed(entries: Mapping[str, Any], old: str, new: str) -> dict[str, Any]:
    return {new if name == old else name: value for name, value in entries.items()}


def _checksum(content: Any) -> str:
    digest = hashlib.sha256()
    for piece in json.JSONEncoder(separators=(",", ":")).iterencode(content):
        digest.update(piece.encode("ascii"))
    return digest.hexdigest()


def save_model(model: Model, path: str | Path, notes: Mapping[str, Any] | None = None) -> None:
    """`notes` is any JSON data to keep with the model, such as {"crs": "EPSG:28992"}, which lets QGIS use it."""
    stations, sites, fitted = model.stations, model.stations.sites, model.fitted
    content = {
        "notes": dict(model.notes if notes is None else notes),
        "settings": asdict(model.settings),
        "transform": asdict(model.spec.transform),
        "members": [
            {
                "structure": _renamed(asdict(member.structure), "local_bias", "wander"),
                "weight": member.weight,
                "parameters": dict(member.values),
                "parameter_spreads": dict(member.spreads),
                "coefficients": member.coefficients.mean.tolist(),
                "coefficient_root": member.coefficients.root.tolist(),
            }
            for member in fitted.members
        ],
        "columns": model.spec.column_names,
        "variance_factor": fitted.variance_factor,
        "warnings": fitted.warnings,
        "front": [asdict(point) for point in fitted.front],
        "stations": {
            "geographic": bool(sites.geographic),
            "networks": [asdict(network) for network in stations.networks],
            **{name: pack(getattr(stations, name)) for name in ("values", "network", "names", "error")},
            "positions": pack(sites.positions),
            "covariates": _each(pack, sites.covariates),
            "extras": _each(pack, sites.extras()),
            "bias_proxies": _each(pack, stations.bias_proxies),
            "noise_proxies": _each(pack, stations.noise_proxies),
            "tails": pack(fitted.inflation),
        },
    }
    with Path(path).open("w", encoding="ascii") as file:
        json.dump(
            {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), "model": content}, file, indent=1
        )


def load_model(path: str | Path) -> Model:
    """Read a model of this or any earlier release. Nothing in the file is ever run as code."""
    path = Path(path)
    refit = "Fit the model again."
    try:
        if path.stat().st_size > limits.MAX_MODEL_BYTES:
            raise InputError(f"'{path}' is over the {limits.MAX_MODEL_BYTES / 1e9:g} GB limit for a model. {refit}")
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"The model file '{path}' cannot be read: {error.strerror}. Check the path.") from error
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"'{path}' is not a Kriging-LE model, or is damaged: it is not valid JSON. {refit}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"'{path}' is not a Kriging-LE model. Choose a file that 'Fit a model' wrote.")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"The model '{path}' has format {version}, newer than this release's {VERSION}. Upgrade Kriging-LE."
        )
    try:
        if version != VERSION or _checksum(document["model"]) != document["sha256"]:
            raise ValueError("its content has changed since it was written")
        with np.errstate(all="ignore"):
            return _model(document["model"])
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The model file '{path}' is damaged: {cause[:200]}. {refit}") from error


def _build(kind: Any, stored: Mapping[str, Any]) -> Any:
    """A dataclass from its fields. JSON has no tuples, so they come back as lists."""
    names = {field.name for field in fields(kind)}
    if not stored.keys() <= names:
        raise ValueError(f"'{next(iter(stored.keys() - names))}' is unknown")
    return kind(**{name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()})


def _model(content: Mapping[str, Any]) -> Model:
    stored = content["stations"]
    sites = Sites(
        unpack(stored["positions"]),
        bool(stored["geographic"]),
        _each(unpack, stored["covariates"]),
        **_each(unpack, stored["extras"]),
    )
    stations = Stations(
        sites,
        networks=tuple(_build(Network, network) for network in stored["networks"]),
        **{name: unpack(stored[name]) for name in ("values", "network", "names", "error")},
        **{name: _each(unpack, stored[name]) for name in ("bias_proxies", "noise_proxies")},
    )
    settings = _build(Settings, content["settings"])
    spec = Specification(usable_stations(stations, settings)[0], settings, _build(Transform, content["transform"]))
    if spec.column_names != content["columns"] or not 0 < len(content["members"]) <= _MOST_MEMBERS:
        raise ValueError("its coefficients do not belong to its stations")
    size = len(spec.column_names)
    members = tuple(
        Member(
            _build(Structure, _renamed(member["structure"], "wander", "local_bias")),
            _each(float, member["parameters"]),
            _each(float, member["parameter_spreads"]),
            float(member["weight"]),
            Coefficients(
                np.array(member["coefficients"], dtype=float).reshape(size),
                np.array(member["coefficient_root"], dtype=float).reshape(size, size),
            ),
        )
        for member in content["members"]
    )
    fitted = Fitted(
        members,
        np.array(unpack(stored["tails"]), dtype=float).reshape(len(spec.system)),
        float(content["variance_factor"]),
        tuple(map(str, content["warnings"])),
        tuple(_build(Tradeoff, point) for point in content["front"]),
    )
    model = Model(spec, fitted, notes=dict(content["notes"]))
    _check_numbers(model)
    return model


def _check_numbers(model: Model) -> None:
    fitted = model.fitted
    positive = [fitted.inflation, fitted.variance_factor, model.weights]
    finite = [*positive, model.system.values, model.spec.transform.backward(model.system.values[:1])]
    transform, settings = model.spec.transform, model.settings
    if (transform.lower, transform.upper) != (settings.lower, settings.upper):
        raise ValueError("its bounds contradict its settings")
    for member, predictor in zip(fitted.members, model.predictors):
        structure = member.structure
        if structure.family not in (*FAMILIES, NO_PATTERN) or structure.long_family not in (*FAMILIES, None):
            raise ValueError("its kernel is unknown")
        if set(member.values) != set(parameter_names(model.spec, predictor.kernel)):
            raise ValueError("its parameters do not belong to its kernel")
        Settings(fixed=member.values)
        searched = np.array([to_search(name, value) for name, value in member.values.items() if value])
        is_angle_or_speed = [name.startswith(("angle", "velocity")) for name, value in member.values.items() if value]
        finite += [member.coefficients.mean, member.coefficients.root, list(member.spreads.values())]
        positive += [
            np.where(is_angle_or_speed, 1e12, 300) - np.abs(searched),
            [v for name, v in member.values.items() if name.startswith(("gain", "spread"))],
        ]
    if not all(np.isfinite(part).all() for part in finite) or not all(
        (np.asarray(part) > 0).all() for part in positive
    ):
        raise ValueError("it holds impossible numbers")
    if abs(sum(model.weights) - 1) > 1e-9:
        raise ValueError("its weights do not add up to one")
