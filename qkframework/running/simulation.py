"""The Simulation: inputs that can be varied, described and run."""

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

import attrs
import tomli_w
import xarray as xr

from qkframework.base.errors import InputError, match_name
from qkframework.base.parameters import Parameter, read_keys
from qkframework.contracts.control import Control
from qkframework.contracts.level import RightHandSide
from qkframework.contracts.registry import name_of, registry
from qkframework.execution.memory import explaining_shortage
from qkframework.execution.progress import reporting
from qkframework.execution.threads import limited
from qkframework.files.checkpoints import Checkpoint
from qkframework.files.text import parse_toml, read_toml
from qkframework.running import runfile
from qkframework.running.describe import Description, describe, headline, summary
from qkframework.running.inputs import Inputs
from qkframework.running.plan import Plan
from qkframework.running.results import build_result
from qkframework.running.resuming import checkpoint_for, choices_in
from qkframework.running.spread.widths import checked_spread

_KEYWORDS = [field.name for field in attrs.fields(Inputs) if field.init]


@attrs.frozen(kw_only=True, eq=False, init=False, repr=False)
class Simulation(Inputs):
    """A well, its excitation and a model. The keywords are the keys of a run file, without their tables.

    A Simulation never changes: each method that varies it returns a new one.
    """

    def __init__(self, well: Any = None, pulses: Any = (), **inputs: Any) -> None:
        with runfile.dotted_keys():
            self.__attrs_init__(well=well, pulses=pulses, **read_keys(inputs, _KEYWORDS))
        object.__setattr__(self, "spread", checked_spread(self))

    def __repr__(self) -> str:
        return f"<Simulation: {headline(self)}>"

    def _repr_html_(self) -> str:
        return summary(self).html()

    def __reduce__(self) -> tuple[Any, ...]:
        """For pickle and copy: only the inputs travel, and the installed plugins are looked up again."""
        inputs = {name: getattr(self, name) for name in _KEYWORDS}
        inputs["extensions"] = [_Module(item) if isinstance(item, ModuleType) else item for item in self.extensions]
        return _rebuild, (type(self), inputs)

    def __copy__(self) -> "Simulation":
        return self

    @classmethod
    def from_file(cls, path: str | PathLike[str], extensions: Iterable[object] = ()) -> "Simulation":
        return cls.from_document(read_toml(Path(path)), Path(path).parent, extensions)

    @classmethod
    def from_result(cls, result: xr.Dataset, extensions: Iterable[object] = ()) -> "Simulation":
        """The simulation that gave `result`, which may be one point of a sweep."""
        if "input" in result and result["input"].size > 1:
            raise InputError("sweep", "this result holds many runs. Choose one with its sel or isel method.")
        registry(extensions := tuple(extensions)).check_present(json.loads(result.attrs.get("plugin_versions", "{}")))
        text = result["input"].item() if "input" in result else result.attrs["input"]
        return cls.from_document(parse_toml(text, "the result's input"), Path(), extensions)

    @classmethod
    def from_document(
        cls, document: Mapping[str, Any], folder: Path = Path(), extensions: Iterable[object] = ()
    ) -> "Simulation":
        """From a run file's content as nested dicts; file names in it are relative to `folder`."""
        return cls(**runfile.to_keywords(document, folder, extensions))

    def to_toml(self) -> str:
        """A run file with every value resolved."""
        return tomli_w.dumps(runfile.to_document(self))

    def replace(self, changes: Mapping[str, Any] | None = None, /, **inputs: Any) -> "Simulation":
        """With other keywords, or with dotted keys changed: `replace({"well.width": "5 nm"}, cutoff="20 meV")`."""
        varied = attrs.evolve(self, **inputs)
        if not changes:
            return varied
        document = runfile.to_document(varied, defaults=False)
        return self.from_document(runfile.with_changes(document, changes), Path(), varied.extensions)

    def without(self, *interactions: str) -> "Simulation":
        dropped = [match_name(name, self.interactions, "model.interactions", "interaction") for name in interactions]
        return self.replace(
            interactions=[name for name in self.interactions if name not in dropped],
            plugins={name: table for name, table in self.plugins.items() if name not in dropped},
        )

    def including(self, plugin: object, /, **parameters: Any) -> "Simulation":
        """With one more interaction, given by name or as a plugin object, and its parameters."""
        varied, name = self, plugin
        if not isinstance(plugin, str):
            name = name_of(plugin)
            varied = self.replace(extensions=[*(item for item in self.extensions if item is not plugin), plugin])
        name = varied.registry.plugin(name, "model.interactions").name
        if not isinstance(plugin, str) and name not in varied.registry.interactions() and not parameters:
            return varied  # it offers only levels, materials or pulse shapes
        return varied.replace(
            interactions=list(dict.fromkeys([*self.interactions, name])),
            plugins={**self.plugins, name: {**self.plugins.get(name, {}), **parameters}},
        )

    def at_level(self, level: str, /, **options: Any) -> "Simulation":
        """At another level, with that level's options."""
        name = self.find_level(level, "model.level").name
        return self.replace(level=name, levels={name: {**self.levels.get(name, {}), **options}})

    @explaining_shortage()
    def plan(self, stop: Any = None, **inputs: Any) -> Plan:
        """Assemble and check everything, short of solving. A run that is too large for this machine is refused."""
        plan = Plan.of(self.replace(**inputs, **({} if stop is None else {"stop": stop})))
        plan.check_memory()
        return plan

    @explaining_shortage()
    def describe(self, stop: Any = None) -> Description:
        """The blocks, the state layout, the grid, and the memory and time needed; without any stop, for 10 ps."""
        if stop is None:
            stop = "10 ps" if self.stop is None else self.stop
        return describe(Plan.of(self.replace(stop=stop)))

    def right_hand_side(self, stop: Any = None) -> RightHandSide:
        """The equations as a plain f(t, y), on a grid that holds until `stop`."""
        return self.plan(stop).equations.right_hand_side()

    @explaining_shortage()
    def run(
        self,
        stop: Any = None,
        *,
        threads: int | None = None,
        progress: bool | Callable[[float], None] = True,
        checkpoint: str | PathLike[str] | None = None,
        checkpoint_interval: float = 60.0,
        resume: bool = False,
        client: Any = None,
        **inputs: Any,
    ) -> xr.Dataset:
        """Solve up to `stop`. Further keywords, such as `start` and `step`, replace the simulation's.

        `progress` shows a bar in a terminal or a notebook, and a long run's progress in a log. It may also be a
        function, which then receives the fraction done.
        A `checkpoint` file is written every `checkpoint_interval` seconds, and `resume` goes on from it.
        """
        if resume and checkpoint is None:
            raise InputError("resume", "there is nothing to resume from. Name the `checkpoint` file.")
        if stop is not None:
            inputs["stop"] = stop
        plan = Plan.of(self.replace(**inputs), choices_in(Path(checkpoint)) if checkpoint and resume else None)
        plan.check_memory()
        store = None
        if checkpoint is not None:
            interval = Parameter("checkpoint_interval", minimum=0).read(checkpoint_interval)
            store = checkpoint_for(plan, Path(checkpoint), resume, interval)
        return solve(plan, threads, progress, store, client)


def _rebuild(kind: type[Simulation], inputs: dict[str, Any]) -> Simulation:
    return kind(**inputs)


@attrs.frozen
class _Module:
    """Stands for a plugin that is a module, which neither pickle nor copy can handle."""

    module: ModuleType

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (self.module.__name__,)

    def __deepcopy__(self, memo: object) -> ModuleType:
        return self.module


@explaining_shortage()
def solve(
    plan: Plan,
    threads: int | None,
    progress: bool | Callable[[float], None],
    checkpoint: Checkpoint | None = None,
    client: Any = None,
) -> xr.Dataset:
    with (
        limited(threads) as count,
        reporting(progress, plan.inputs.level, plan.seconds(count)) as report,
        checkpoint.in_use(plan.equations.signature()) if checkpoint else nullcontext(),
    ):
        control = Control(threads=count, client=client, progress=report, checkpoint=checkpoint)
        series = plan.equations.solve(plan.times, control)
    return build_result(plan, series, tomli_w.dumps(runfile.to_document(plan.inputs)))
