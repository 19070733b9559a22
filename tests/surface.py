"""The public surface, as lines of text: names, parameters, flags and plugin commands.

Run this file at a release, to add to ``released.txt``. No line is ever taken out, and no name goes
in unless `LISTED` has it: whatever else a module or a class shows stays free to change.
"""

import argparse
import dataclasses
import inspect
import sys
from importlib import import_module
from pathlib import Path

from npe2 import PluginManifest

import napari_speckle
from napari_speckle import kernels
from napari_speckle.cli.arguments import build_parser

RECORD = Path(__file__).with_name("released.txt")
WHOLE = ("", ".batch", ".cli", ".export", ".kernels", ".optics", ".plugin", ".stats")
PARTS = {  # what the manual and the examples use of other modules
    ".images.files": "read_image",
    ".kernels.jitted": " ".join(kernels.jitted.__all__),
    ".plots.fits": "binning_figure fidelity_figure profile_figure",
    ".plots.movies": "plot_decorrelation plot_flow_traces plot_two_time",
    ".plots.series": "series_figure",
    ".plots.statistics": None,  # every function
    ".plots.style": "DARK LIGHT Theme new_figure",
    ".plugin.demo": "run start",
    ".plugin.widgets.docking": "FIT SIMULATE open_widget",
    ".progress": "Cancelled report reporting",
}
RESULTS = (  # classes that users are handed, wherever they are defined
    "Calibration Change Check Comparison Decorrelation Difference Estimate Fidelity ImageFile "
    "Iteration LatticeAnalysis LikelihoodRatio Measurement Prediction Profile StackFit "
    "VarianceComponents"
)
LISTED = {  # the names that are new since the last release, each with its public members
    "ns.measure": "",
    "ns.despeckle": "",
    "ns.despeckle_quality": "",
    "ns.differences": "",
    "ns.Note": "kind level figures",
    "ns.Estimate": "name value stderr low high unit model interval text",
    "ns.Report": "title estimates notes warnings maps row interval",
    "Differences": "pairs p_values differing verdict notes",
    "Estimate": "unit interval",
    "ImageFile": "frame_time",
    "ns.Fit": "maps beta_covariance variance_ratio_robust_stderr rescale details",
    "Fidelity": "judged_share",
    "ns.plugin.LayerFit": "maps binned",
    "LatticeAnalysis": "rows columns",
}
LISTED |= {  # each of these kernels, in the forms that it has
    f"ns.{module.__name__.partition('.')[2]}.{name}": ""
    for module in (kernels, kernels.jitted)
    for name in module.__all__
    if name.endswith(("_vjp", "_lattice", "matvec_banded"))
}
BUILT = ("Camera", "LatticeCholesky", "Theme")  # by users, as the models are
INTERNAL = {
    f"{kind}.{name}"
    for kind in ("Fit", "StackFit")
    for name in (
        "of",
        "around",
        "fitted",
        "problem",
        "simulator",
        "trend",
        "has_image",
        "has_scene",
    )
}


def parameters(path, function):
    """Each parameter's name, its place if it can be given by place, and any default."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name.startswith("_") or each.name == "self":
            continue
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{path}({'*' * (1 + (each.kind == each.VAR_KEYWORD))})"
            continue
        yield f"{path}({each.name})"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{path}({each.name}) at {place}"
        if isinstance(each.default, bool | int | float | str | tuple | None):
            yield f"{path}({each.name}) = {each.default!r}"
        elif each.default is each.empty:
            yield f"{path}({each.name}) required"


def described(path, thing):
    yield path
    thing = getattr(thing, "py_func", thing)
    if inspect.isclass(thing):
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        if issubclass(thing, napari_speckle.lattice.models.Model) or thing.__name__ in BUILT:
            yield from parameters(path, thing)
        for name in {
            *dir(thing),
            *(field.name for field in fields),
            *vars(thing).get("__annotations__", ()),
        } - set(dir(Exception)):
            if not name.startswith("_") and f"{thing.__name__}.{name}" not in INTERNAL:
                yield from described(f"{path}.{name}", getattr(thing, name, None))
    elif inspect.isfunction(thing) or inspect.ismethod(thing):
        yield from parameters(path, thing)


def public():
    """Each public name, and what it stands for."""
    for suffix in (*WHOLE, *PARTS):
        module = import_module(f"napari_speckle{suffix}")
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        names = module.__all__ if suffix in WHOLE else (PARTS[suffix] or " ".join(own)).split()
        for name in names:
            if not name.startswith("_") and hasattr(module, name):
                yield f"ns{suffix}.{name}", getattr(module, name)
    yield "Differences", import_module("napari_speckle.jobs.compare").Differences
    for name in RESULTS.split():
        modules = (
            module for key, module in sys.modules.items() if key.startswith("napari_speckle")
        )
        yield name, next(vars(each)[name] for each in modules if name in vars(each))


def library():
    for path, thing in public():
        yield from described(path, thing)


def flags(parser, command="napari-speckle"):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                yield from flags(child, f"{command} {name}")
        else:
            for flag in action.option_strings or [action.dest]:
                yield from (
                    f"{command} {flag} {each}".strip() for each in ("", *(action.choices or ()))
                )


def plugin():
    given = PluginManifest.from_file(Path(napari_speckle.__file__).with_name("napari.yaml"))
    parts = given.contributions
    yield from (f"command {command.id}" for command in parts.commands)
    yield from (f"widget {widget.display_name}" for widget in parts.widgets)
    yield from (f"sample {sample.key}" for sample in parts.sample_data)
    yield from (f"reader {pattern}" for each in parts.readers for pattern in each.filename_patterns)


def today():
    return {*library(), *flags(build_parser()), *plugin()}


def listed():
    return {
        f"{owner}.{name}".strip(".")
        for owner, names in LISTED.items()
        for name in ("", *names.split())
    }


def releasable():
    """Today's lines of released and listed names, and every flag and plugin command."""
    names = recorded() | listed()
    own = {line for line in library() if line.partition("(")[0] in names}
    return own | {*flags(build_parser()), *plugin()}


def recorded():
    return set(RECORD.read_text("utf-8").splitlines())


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded() | releasable())), "utf-8")
