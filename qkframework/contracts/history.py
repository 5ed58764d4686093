"""All that the framework knows of its earlier releases, so that their checkpoints resume.

A run has to go on with the grid and the variables that it began with. So a checkpoint stores the `Choices` that it was
made with, and a level reads them from `problem.choices`. To change how a level works, add a flag to `Choices`.
A checkpoint that does not name the flag gets False, which must select the old way.
"""

import json

import attrs


@attrs.frozen(kw_only=True)
class Choices:
    single_precision: bool = True  # where the tolerance allows it
    long_run_solver: bool = True  # whether `auto` may choose the solver `laplace`
    joins_close_frequencies: bool = True  # at the level `markov`
    losses_act_on_correlations: bool = True  # also those that depend on spin
    grid_resolves_transitions: bool = True
    few_box_sizes: bool = True  # at the level `sampled`, like the next two
    longer_reading_step: bool = True
    judges_early_times: bool = True
    late_from_start: bool = True  # the solver `laplace` counts its late times from the start of the dynamics
    transitions_damp_coherence: bool = True
    kicks: bool = True  # the solver `direct` takes a time-dependent term as kicks, on channels that suit them
    portable_transitions: bool = True  # else the last digits of a machine moved their rates by a grid's error
    barriers_inherit_dephasing: bool = True  # the impurities' T2
    spins_relax_in_walks: bool = True  # at the level `sampled`

    def to_text(self) -> str:
        return json.dumps(attrs.asdict(self))


# Checkpoints that hold no choices have a revision number. Revision 0 had no flag, and 1 had these.
_SINCE_REVISION_1 = (
    "single_precision",
    "long_run_solver",
    "joins_close_frequencies",
    "losses_act_on_correlations",
    "grid_resolves_transitions",
    "few_box_sizes",
    "longer_reading_step",
    "judges_early_times",
)
FIRST_RELEASE = Choices(**dict.fromkeys(attrs.fields_dict(Choices), False))

# A block's field counts in a fingerprint only where it is set, so that a new field changes no old fingerprint.
# These have always counted.
ALWAYS_IN_FINGERPRINTS = {
    "Custom": ("variables",),
    "Disorder": ("electron", "hole"),
    "Drive": ("breaks",),
    "Loss": ("operator",),
    "Observable": ("weight", "unit", "long_name"),
    "TimeDependentHamiltonian": ("breaks",),
}


def choices_of(stored: str | int) -> Choices:
    """From what a checkpoint holds: its choices as text, or else its revision."""
    flags = json.loads(stored) if isinstance(stored, str) else dict.fromkeys(_SINCE_REVISION_1, stored > 0)
    return attrs.evolve(FIRST_RELEASE, **flags)
