"""How long a controller must watch the plant before its memory is known."""

from ._design import Design


def steps_to_observe(design: Design) -> int:
    """The design's warm-up, or more if a value takes longer to reach its last stage, as an input on its way does."""
    ages = [0] * design.center.shape[1]
    for k, stage in enumerate(design.memory, design.signals):
        ages[k] = ages[stage.source] + 1
    return max(design.warm_up, *ages)
