"""Blocks: what a plugin says about a term. Each file holds one kind of block, and the term that it becomes.

Matrices are in the bases of `context.spins`. Units and shapes are checked at assembly.
"""

from qkframework.contracts.blocks.coupling import ImpurityCoupling as ImpurityCoupling
from qkframework.contracts.blocks.custom import Custom as Custom
from qkframework.contracts.blocks.disorder import Disorder as Disorder
from qkframework.contracts.blocks.drive import Drive as Drive
from qkframework.contracts.blocks.hamiltonians import CarrierHamiltonian as CarrierHamiltonian
from qkframework.contracts.blocks.hamiltonians import ImpurityHamiltonian as ImpurityHamiltonian
from qkframework.contracts.blocks.jumps import JumpOperators as JumpOperators
from qkframework.contracts.blocks.loss import Loss as Loss
from qkframework.contracts.blocks.observable import Observable as Observable
from qkframework.contracts.blocks.term import Block as Block
from qkframework.contracts.blocks.time_dependent import TimeDependentHamiltonian as TimeDependentHamiltonian
from qkframework.contracts.blocks.transitions import Transitions as Transitions
from qkframework.contracts.blocks.wave_vector import WaveVectorHamiltonian as WaveVectorHamiltonian
