"""Ties a checkpoint to its run.

Inputs are compared by their meaning, as a later release writes more keys and more material values for the same file.
"""

from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from qkframework.base.errors import InputError, shown
from qkframework.contracts.blocks import Transitions
from qkframework.contracts.history import Choices, choices_of
from qkframework.files.checkpoints import Checkpoint, stored_choices
from qkframework.files.text import parse_toml
from qkframework.running import runfile
from qkframework.running.fingerprint import fingerprint
from qkframework.running.inputs import Inputs, leaves
from qkframework.running.plan import Plan


def choices_in(path: Path) -> Choices | None:
    """Those that the checkpoint at `path` was made with, if there is one."""
    try:
        return choices_of(stored_choices(path))
    except Exception:  # opening it for the run will say what is wrong
        return None


def checkpoint_for(plan: Plan, path: Path, resume: bool, interval: float) -> Checkpoint:
    resolved = tomli_w.dumps(runfile.to_document(plan.inputs))
    choices, difference = plan.problem.choices, partial(_difference, plan)
    checkpoint = Checkpoint(path, resolved, resume, interval, fingerprint(plan), difference, choices.to_text())
    if plan.problem.has(Transitions) and not choices.portable_transitions:
        checkpoint.slack = 0.05  # another grid or basis moves a signature by about one
    return checkpoint


def _difference(plan: Plan, stored_input: str) -> str:
    """The first setting in which a stored run file differs from the plan's, in words; empty if there is none."""
    try:
        document = parse_toml(stored_input, "its input")
        stored = Inputs(**runfile.to_keywords(document, Path(), plan.inputs.extensions))
    except InputError as error:
        return f"a setting that is refused here ({error})"
    theirs, ours = _settings(stored), _settings(plan.inputs)
    for key in theirs | ours:
        if theirs.get(key) == ours.get(key) or key in plan.unused:
            continue
        if key in theirs:
            return f"{key} = {shown(theirs[key])}"
        if not _is_built_in(key, plan.inputs):
            return f"no {key}"
    return ""


def _settings(inputs: Inputs) -> dict[str, Any]:
    """By dotted key, with today's defaults filled in. Of a material only the values count, and not their sources."""
    document = runfile.resolved_values(inputs)
    document["model"]["interactions"] = sorted(inputs.interactions)
    document["pulses"] = dict(enumerate(document.get("pulses", [])))
    return dict(leaves(document))


def _is_built_in(key: str, inputs: Inputs) -> bool:
    """Whether a value comes with an installed material, which may have gained it since the checkpoint was written."""
    table, _, name = key.partition(".")
    for layer in inputs.well.layers:
        if layer.name == table:
            installed = layer.material.name in inputs.registry.offers("qk_materials")
            return installed and name not in layer.material.overrides
    return False
