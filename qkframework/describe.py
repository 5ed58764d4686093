"""What a run will do, as text."""

from qkframework.plan import Plan, in_bytes


class Description(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def describe(plan: Plan) -> Description:
    problem, equations = plan.problem, plan.equations
    sections: dict[str, list[tuple[str, ...]]] = {
        "Blocks": [(plugin, type(block).__name__) for plugin, block in problem.blocks],
        "State layout": [
            (variable.name, str(variable.shape), variable.dtype.__name__, variable.unit or "1", variable.doc)
            for variable in equations.layout.variables
        ],
        "Grid": [(name, str(value)) for name, value in equations.discretisation.items()],
    }
    lines = [f"Level {plan.inputs.level}, from {problem.start:.4g} ps to {problem.stop:g} ps"]
    for title, rows in sections.items():
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", title, *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
    return Description("\n".join([*lines, "", f"Memory: {in_bytes(plan.memory)}"]))
