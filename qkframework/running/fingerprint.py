"""Tells whether stored work came from the same code. The input alone cannot: a script's plugin has no version."""

import hashlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import attrs
import numpy as np
import pint

from qkframework.contracts.blocks import Block
from qkframework.contracts.grid import quadrature
from qkframework.contracts.history import ALWAYS_IN_FINGERPRINTS
from qkframework.contracts.hooks import PROJECT
from qkframework.physics.nodes import Nodes
from qkframework.running.own_code import is_users
from qkframework.running.plan import Plan
from qkframework.running.results import plugin_versions

_DEPTH = 8


def fingerprint(plan: Plan) -> str:
    """A digest of the plugins from other projects: their versions, and what they add to this run.

    Our own version is left out, since a checkpoint must open in every later release.
    """
    outside = {name: origin for name, origin in plugin_versions(plan).items() if not origin.startswith(f"{PROJECT} ")}
    added: list[Any] = [block for plugin, block in plan.problem.blocks if plugin in outside]
    plugin, level = plan.inputs.registry.find("qk_levels", plan.inputs.level, "model.level")
    if plugin.name in outside:
        added.append(level.assemble)
    added += [pulse.envelope for pulse in plan.inputs.pulses if not _is_ours(type(pulse))]
    return _digest([str(sorted(outside.items())), *_facts(added, _DEPTH)])


def behaviour(plan: Plan) -> str:
    """A digest of the numbers that all blocks give. It sees a value wherever that is kept: in a module, or a file."""
    problem = plan.problem
    nodes = Nodes.build(problem.excitons, *quadrature(9, problem.cutoff, problem.tolerance))
    times = np.linspace(problem.breaks()[:-1], problem.breaks()[1:], 41).T.ravel()
    numbers = [problem.hamiltonian, problem.impurity_state, *(term.numbers(nodes, times) for term in problem.terms)]
    # Where a term gives code in place of numbers, that is searched for what it takes from modules.
    numbers = [_module_values(item, _DEPTH) if callable(item) else item for item in numbers]
    return _digest(_facts(numbers, 2 * _DEPTH))


def _module_values(function: Any, depth: int) -> list[Any]:
    """The values that a function, and those that it calls, may read as `module.NAME` from the user's modules."""
    function = getattr(function, "__func__", getattr(function, "func", function))
    if not isinstance(function, FunctionType) or not depth:
        return []
    names = _names(function.__code__)
    seen = [function.__globals__.get(name, sys.modules.get(name)) for name in names]
    seen += [cell.cell_contents for cell in function.__closure__ or ()]
    values = [vars(module)[name] for module in seen if is_users(module) for name in names if name in vars(module)]
    called = [item for item in (*seen, *values) if item is not function]
    return values + [value for item in called for value in _module_values(item, depth // 2)]


def _digest(facts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(facts).encode()).hexdigest()


def _facts(thing: Any, depth: int) -> Iterator[str]:
    """Text that is the same in every process: data by value, and code with the values that it can see."""
    if thing is None or isinstance(thing, str | bytes | Number):
        yield f"{thing:.10g}" if isinstance(thing, float | complex) else repr(thing)
    elif isinstance(thing, pint.Quantity):
        yield str(thing.units)
        yield from _facts(thing.magnitude, depth)
    elif isinstance(thing, np.ndarray) and thing.dtype.kind in "biufc":
        scale = float(np.abs(thing * 1.0).max(initial=0)) or 1.0
        rounded = np.round(thing / scale, 9) + 0.0  # machines differ in the last digits, and in the sign of zero
        yield f"{thing.shape} {scale:.10g} {hashlib.sha256(rounded.tobytes()).hexdigest()}"
    elif isinstance(thing, set | frozenset):
        yield from sorted(fact for item in thing for fact in _facts(item, depth - 1))
    elif depth > 0:
        yield type(thing).__name__
        for part in _parts(thing):
            yield from _facts(part, depth - 1)


def _parts(thing: Any) -> list[Any]:
    match thing:
        case list() | tuple():
            return list(thing)
        case Mapping():
            return [*thing, *thing.values()]
        case partial():
            return [thing.func, thing.args, thing.keywords]
        case MethodType():
            return [thing.__func__, thing.__self__]
        case CodeType():
            return [thing.co_code, thing.co_names, *thing.co_consts]
        case FunctionType() if not _is_ours(thing):
            seen = [thing.__globals__.get(name) for name in _names(thing.__code__)]
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *cells, *seen]
        case type() if not _is_ours(thing):
            return [member for name, member in vars(thing).items() if not name.startswith("_abc") and name[:2] != "__"]
        case FunctionType() | ModuleType() | type():
            return [thing.__name__]
    if hasattr(thing, "py_func"):  # compiled by numba
        return [thing.py_func]
    if _is_ours(type(thing)) and not isinstance(thing, Block):
        return []  # it follows from the input, and may hold caches
    fields = attrs.asdict(thing, recurse=False) if attrs.has(type(thing)) else dict(getattr(thing, "__dict__", {}))
    if _is_ours(kind := type(thing)):  # a block
        always = ALWAYS_IN_FINGERPRINTS.get(kind.__name__, ())
        fields = attrs.asdict(thing, recurse=False, filter=lambda f, value: value is not f.default or f.name in always)
    return [type(thing), *fields.values()]


def _names(code: CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant)]
    return [*code.co_names, *inner]


def _is_ours(thing: Any) -> bool:
    """Also the libraries that we stand on, whose insides are no part of a plugin."""
    return str(thing.__module__).partition(".")[0] in (PROJECT, "builtins", "numba", "numpy", "pint", "scipy")
