"""How a run talks to the outside while it solves: progress, checkpoints and workers."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs

from qkframework.base.constants import Array
from qkframework.files.checkpoints import Checkpoint


@attrs.frozen(eq=False, kw_only=True)
class Control:
    """Nothing here may change a result by more than rounding.

    A level calls `progress(fraction done)` from Python a few times a second, which also lets Ctrl-C through.
    """

    threads: int = 1
    client: Any = None  # a dask client or scheduler address, for levels that spread work over workers
    progress: Callable[[float], None] = lambda fraction: None
    checkpoint: Checkpoint | None = None

    def restore(self) -> dict[str, Array] | None:
        """What `save` last stored for this input, if the run is a resumed one."""
        return self.checkpoint.restore() if self.checkpoint else None

    def save(self, state: Callable[[], Mapping[str, Array]]) -> None:
        """Offer a point from which the run could go on. `state` is called only if a checkpoint is due."""
        if self.checkpoint and self.checkpoint.due():
            self.checkpoint.save(state())
