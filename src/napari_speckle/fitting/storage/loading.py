"""Reading saved fits of every version."""

import json
import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...images import check_choice, check_count, check_number, check_shape
from ...images.remedies import SCALES
from ...images.units import PixelSize
from ...lattice.inference.implied import SIZE
from ...lattice.inference.solution import GRAIN_QUANTITIES, SHAPE, STATUSES, Measurement
from ...lattice.models import MODELS, SAR, Grain, Lattice, Model, Sum
from ...lattice.models.autoregressions import Autoregression
from ...lattice.models.lattice import check_values
from ...lattice.models.solid import Solid
from ...lattice.models.varying import Varying
from ...measurement.record import AXES
from ...results import Estimate, Note, Provenance
from ...synthesis.calibration import Calibration
from ...synthesis.forward import ForwardModel
from ...synthesis.intensity import LAWS, IntensityLaw
from ...synthesis.motion.movie import Movie
from ...synthesis.motion.solids import Slices
from ...synthesis.simulator import Simulator
from ...synthesis.translation import Translation
from ...synthesis.version_1 import Texture
from ...synthesis.withheld import Withheld
from ..result import Fit
from ..stacks.result import StackFit
from ..stacks.timing import Timing
from ..tables import (
    METHODS,
    OLD_UNCHECKED,
    REPRODUCED,
    UNCHECKED,
    VERDICTS,
    after,
    label,
    parameters,
    verdict,
)
from .encoding import decode_array, decode_finite, decode_number, decode_range, decode_surface
from .pictures import read_withheld
from .saving import FORMAT, VERSION
from .scenes import read_outline, read_scene
from .stacks import read_decorrelation, read_motion
from .variations import read_saved_varying, read_variation
from .waves import read_aperture_map, read_waves

LARGEST_FILE = 2**31  # bytes


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this release or an earlier one.

    It has the original's estimates and draws the same speckle, on the scene if that was saved.

    Raises
    ------
    ValueError
        If the file is no saved fit, is damaged, or is from a newer release.
    """
    path = Path(path)
    if path.stat().st_size > LARGEST_FILE:
        raise ValueError(f"{path.name} is over the {LARGEST_FILE >> 30} GB limit for a saved fit.")
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path.name} is damaged or not a saved fit: it is not JSON ({error})."
        ) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'{path.name} is not a saved fit: it lacks "format": "{FORMAT}".')
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path.name} has format version {version}, newer than this release reads "
            f"({VERSION}). Upgrade napari-speckle."
        )
    try:
        migrations = _from_version_1, _from_version_2, _from_version_3
        for migrate in migrations[check_count(version, "version") - 1 :]:
            document = migrate(document)
        scale = check_choice(document.get("given_as", "intensity"), "given_as", SCALES)
        pixel, provenance = _read_pixel(document.get("pixel")), _read_provenance(document)
        fit = replace(_read_fit(document), given_as=scale, pixel=pixel, provenance=provenance)
        return _with_stack(fit, document.get("stack"))
    except KeyError as error:
        raise ValueError(f"{path.name} is damaged: {error} is missing.") from error
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path.name} is damaged: {error}") from error


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """Add the keys of version 2. What version 1 knew of them, it said in its choices."""
    said = "\n".join(_texts(document["choices"]))
    pooled, checked = re.search(r"^Pooled: (\d+) frames", said, re.M), "\nFidelity: " in said
    found = verdict(document["status"], document["misfit"], None)
    return document | {
        "n_frames": int(pooled[1]) if pooled else 1,
        "verdict": (REPRODUCED if checked else OLD_UNCHECKED) if found == UNCHECKED else found,
        "robust_stderr": dict.fromkeys(document["params"]),
        "grain": None,
        "baseline": document["baseline"] and _from_version_1(document["baseline"]),
    }


def _from_version_2(document: dict[str, Any]) -> dict[str, Any]:
    """Add the keys of version 3. Of the fixed effects' covariance, only the diagonal was kept."""
    errors = decode_array(document["beta_stderr"], (None,))
    covariance = np.where(np.eye(len(errors), dtype=bool), errors**2, np.nan)
    return document | {
        "beta_covariance": covariance,
        "variance_ratio_robust_stderr": None,
        "variation": None,
        "aperture_map": None,
        "baseline": document["baseline"] and _from_version_2(document["baseline"]),
    }


def _from_version_3(document: dict[str, Any]) -> dict[str, Any]:
    """Add the keys of version 4. Earlier files hold every picture.

    Their "auto" also held a baseline, a fit of four neighbours, whose estimates are kept.
    """
    baseline, ratio = document["baseline"], document["variance_ratio_robust_stderr"]
    plain = baseline or document  # of the intensities, if anything is
    document = document | {
        "withheld": vars(Withheld()),
        "translation": None,
        "earlier": [],
        "robust_stderr": document["robust_stderr"] | {"variance_ratio": ratio},
        "plain_mean": None if plain["intensity"] else next(iter(plain["beta"]), None),
    }
    if baseline is None:
        return document
    nearest, lit = _read_fit(_from_version_3(baseline)), after(_read_fit(document).row())
    if nearest.model != SAR():
        raise ValueError("The baseline is not a fit of the nearest-neighbour autoregression.")
    rho, *rest = parameters(nearest, label(SAR(), nearest.method) + lit, nearest.robust_errors)
    rest = [replace(each, name=f"baseline_{each.name}") for each in rest]
    return document | {"earlier": [vars(each) for each in (rho, *rest)]}


def _read_pixel(saved: Any) -> PixelSize | None:
    if saved is None:
        return None
    down, across = (check_number(saved[side], side, above=0) for side in ("vertical", "horizontal"))
    return PixelSize(down, across, _texts([saved["unit"]])[0])


def _read_provenance(document: dict[str, Any]) -> Provenance:
    """A file without one says nothing of its source, its region or its release."""
    if (saved := document.get("provenance")) is None:
        return Provenance(region="", version="")
    source, region, version = _texts([saved[key] for key in ("source", "region", "version")])
    return Provenance(source, region, dict(saved["settings"]), version)


def _read_estimate(saved: dict[str, Any]) -> Estimate:
    name, model = _texts([saved["name"], saved["model"]])
    value, stderr, robust = (decode_number(saved[k]) for k in ("value", "stderr", "robust_stderr"))
    saturated = None if saved["saturated"] is None else bool(saved["saturated"])
    return Estimate(name, value, stderr, model, robust, saturated)


def _read_grain(document: Any) -> Measurement | None:
    if document is None:
        return None
    names = (*GRAIN_QUANTITIES, *SHAPE)
    values, stderr = (
        {n: decode_number(document[key][n]) for n in names} for key in ("values", "stderr")
    )
    limits = {
        name: (decode_number(a), decode_number(b)) for name, (a, b) in document["limits"].items()
    }
    return Measurement(_texts([document["model"]])[0], values, stderr, limits)


def _read_fit(document: dict[str, Any]) -> Fit:
    model, shape = _read_model(document["model"]), check_shape(document["shape"])
    variation = None
    if isinstance(model, Autoregression) and model.varying is not None:
        variation = read_variation(document["variation"], model.varying, (2 + model.anisotropic,))
        model = Varying(model, variation.basis)
    elif model.varying is not None:
        variation = read_variation(document["variation"], model.varying, (3, 4))
    status = check_choice(document["status"], "status", STATUSES)
    params, stderr = _numbers(document["params"]), _numbers(document["stderr"])
    names, beta_names = model.parameter_names, _texts(document["beta_names"])
    if status != "no_estimate":
        Lattice(model, shape).shape_parameters(params)
    if not beta_names:
        raise ValueError("beta_names is empty.")
    trend, grain = decode_surface(document["trend"], shape), _read_grain(document["grain"])
    if isinstance(model, Grain) and grain is None:
        raise ValueError("A Grain's measurement is missing.")
    frames = check_count(document["n_frames"], "n_frames")
    warnings, misfit = _notes(document, "warnings"), document["misfit"]
    if misfit is not None:
        misfit = Note("misfit", _texts([misfit])[0])
    robust = _numbers(document["robust_stderr"])
    return Fit(
        model=model,
        method=check_choice(document["method"], "method", METHODS),
        params={name: params[name] for name in names},
        stderr={name: stderr[name] for name in names},
        variance_ratio_stderr=decode_number(document["variance_ratio_stderr"]),
        covariance=decode_array(document["covariance"], (len(names), len(names))),
        fixed=_numbers(document["fixed"]),
        beta=decode_finite(document["beta"], (len(beta_names),)),
        beta_stderr=decode_array(document["beta_stderr"], (len(beta_names),)),
        beta_covariance=decode_array(document["beta_covariance"], (len(beta_names),) * 2),
        beta_names=tuple(beta_names),
        loglik=decode_number(document["loglik"]),
        status=status,
        warnings=warnings,
        engine=_texts([document["engine"]])[0],
        exact=bool(document["exact"]),
        monte_carlo_error=_numbers(document["monte_carlo_error"]),
        shape=shape,
        n_observed=check_count(document["n_observed"], "n_observed", frames * len(beta_names) + 1),
        binning=check_count(document["binning"], "binning"),
        choices=_notes(document, "choices"),
        _earlier=tuple(map(_read_estimate, document["earlier"])),
        trend=trend,
        n_frames=frames,
        _verdict=check_choice(document["verdict"], "verdict", (*VERDICTS, OLD_UNCHECKED)),
        robust={name: robust[name] for name in model.quantity_names}
        | {SIZE: robust.get(SIZE, np.nan)},
        variation=variation,
        grain=grain,
        _simulator=Simulator(model, params, trend, _read_forward(document, shape)),
        misfit=misfit,
    )


def _with_stack(fit: Fit, document: Any) -> Fit:
    """The fit of a movie or a volume, if that is what was saved."""
    if document is None:
        return fit
    axes = check_choice(document["axes"], "axes", AXES)
    length = check_count(document["length"], "length", 2)
    timing, frames = Timing(axes, document["frame_time"], document["exposure"]), fit.simulator
    if isinstance(fit.model, Solid):
        return StackFit.around(fit, Slices(**vars(frames)), length=length, **vars(timing))
    movie = Movie.of(frames, read_motion(document["motion"], length))
    found = read_decorrelation(document["decorrelation"], axes)
    return StackFit.around(fit, movie, length=length, decorrelation=found, **vars(timing))


def _read_model(document: dict[str, Any]) -> Model:
    options, kinds = dict(document), MODELS | {"Solid": Solid, "Sum": Sum}
    kind = check_choice(options.pop("kind"), "The model's kind", kinds)
    if (graph := options.get("neighbours")) is not None:
        sites = check_shape((1, graph["sites"]))[1]
        weights, rows, columns = (
            decode_finite(graph[key], (None,)) for key in ("weights", "rows", "columns")
        )
        places = rows.astype(int), columns.astype(int)
        options["neighbours"] = sparse.coo_array((weights, places), (sites, sites))
    if kind == "Sum":
        options["parts"] = tuple(map(_read_model, options["parts"]))
    if "varying" in options:
        options["varying"] = read_saved_varying(options["varying"])
    return kinds[kind](**options)


def _read_forward(document: dict[str, Any], shape: tuple[int, int]) -> ForwardModel:
    law = None
    if (saved := document["intensity"]) is not None:
        scores = decode_finite(saved["scores"], (None,))
        values = decode_finite(saved["values"], scores.shape)
        if len(scores) < 2 or (np.diff([scores, values]) < 0).any():
            raise ValueError("The intensity law does not increase.")
        name = check_choice(saved["name"], "The intensity law", LAWS)
        law = IntensityLaw(name, _numbers(saved["params"]), scores, values)
    limits = None if document["limits"] is None else decode_range(document["limits"])
    if np.dtype(_texts([document["dtype"]])[0]).kind not in "iuf":
        raise ValueError(f"{document['dtype']!r} is not a numeric dtype.")
    forward, stretches = (
        read_waves(document.get("chain")),
        read_aperture_map(document["aperture_map"]),
    )
    if (forward.waves or stretches) and not law:
        raise ValueError("The waves have no intensity law to go with them.")
    stored = {"whole_numbers": bool(document["whole_numbers"]), "dtype": document["dtype"]}
    return replace(
        forward,
        law=law,
        scene=read_scene(document, shape),
        translation=_read_translation(document["translation"]),
        calibration=_read_calibration(document["calibration"], shape),
        display=replace(forward.display, limits=limits, **stored),
        aperture_map=stretches,
        outline=read_outline(document, shape),
        standardised=bool(document.get("standardised", True)),
        withheld=read_withheld(document["withheld"]),
    )


def _read_translation(saved: Any) -> Translation | None:
    if saved is None:
        return None
    if (noise := saved["noise_variance"]) is not None:
        noise = check_number(noise, "noise_variance", minimum=0)
    return Translation(saved["ranked"] is True, noise)


def _read_calibration(saved: Any, shape: tuple[int, int]) -> Calibration | None:
    """Draws need only its spectrum, and its search can end just outside the stationary region."""
    if saved is None:
        return None
    model, params = _read_model(saved["model"]), check_values(saved["params"], "params")
    theta, frequencies = Lattice(model, shape).split(model.psi(params))[0], np.linspace(0, np.pi)
    spectrum = model.spectrum(theta, frequencies, frequencies)
    if not (np.isfinite(spectrum) & (spectrum > 0)).all():
        raise ValueError("The calibrated field's spectrum is not positive.")
    if (texture := saved["texture"]) is not None:
        ratio = texture["coherent_ratio"]
        texture = Texture(check_number(ratio, "coherent_ratio", minimum=0, maximum=1e3))
    errors = (decode_number(saved[key]) for key in ("error_before", "error_after"))
    max_lag = check_count(saved["max_lag"], "max_lag", 0, 1024)
    return Calibration(model, params, texture, max_lag, *errors)


def _notes(document: dict[str, Any], key: str) -> list[Note]:
    """A file that has the words alone gives notes of the kind "saved"."""
    texts, level = _texts(document[key]), "warning" if key == "warnings" else "info"
    plain: Any = {"kind": "saved", "level": level, "figures": {}}
    details = document["notes"][key] if "notes" in document else [plain] * len(texts)
    return [
        Note(_texts([each["kind"]])[0], text, each["level"], **each["figures"])
        for text, each in zip(texts, details, strict=True)
    ]


def _numbers(document: dict[str, Any]) -> dict[str, float]:
    return {name: decode_number(value) for name, value in document.items()}


def _texts(document: Any) -> list[str]:
    if not isinstance(document, list) or not all(isinstance(text, str) for text in document):
        raise TypeError(f"Expected text, but found {document!r:.60}.")
    return document
