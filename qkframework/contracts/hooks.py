"""The hooks that a plugin may implement. All are optional, and all are called before the first step.

A plugin is a module or an object whose functions are marked with `hookimpl`. It arrives through the
entry-point group "qkframework", or is handed to `Simulation.including` or `Simulation(extensions=...)`.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pluggy

from qkframework.base.parameters import Parameter
from qkframework.contracts.blocks import Block
from qkframework.contracts.context import Context
from qkframework.contracts.level import Level
from qkframework.physics.pulses import Pulse

PROJECT = "qkframework"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)

# mypy: disable-error-code="empty-body"


@hookspec
def qk_blocks(context: Context) -> Iterable[Block]:
    """The terms of this plugin's interaction. Called only for runs that name the plugin."""


@hookspec
def qk_parameters() -> Iterable[Parameter]:
    """The inputs that a run sets under `[plugins.NAME]`; they arrive as `context.parameters`."""


@hookspec
def qk_materials() -> Mapping[str, Path | Mapping[str, Any]]:
    """Materials by name: each the path of a material file, or a table with the same content."""


@hookspec
def qk_material_parameters() -> Iterable[Parameter]:
    """Further values that a material may hold."""


@hookspec
def qk_pulse_shapes() -> Iterable[type[Pulse]]:
    """Subclasses of `Pulse`; a run file picks one by its `shape`."""


@hookspec
def qk_levels() -> Iterable[Level]:
    """Ways to turn blocks into equations."""
