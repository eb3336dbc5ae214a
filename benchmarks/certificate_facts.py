"""What the benchmarks read off a result and its certificate."""

import numpy as np


def model_kind(document):
    """Such as "validated, step response, maps"."""
    design, source = document["design"], document["source"]
    signals = len(design["center"]) - len(design["memory"])
    from_output = [k < signals - len(design["measured_min"]) for k in range(signals)]
    for origin, _ in design["memory"]:  # a stage follows an earlier state, or else an input
        from_output.append(origin < len(from_output) and from_output[origin])
    uses_output = any(from_output[k] for k in source["columns"] if k < len(from_output))
    method = "validated" if source["log"].get("validated") else "set membership"
    return method + ", step response" * (not uses_output) + ", maps" * bool(document.get("maps"))


def stated_rate(document):
    """The share of steps that are expected to pass the bound, or None."""
    return document["source"].get("miss_rate")


def held_share(result, asked):
    """The least share of a tracked signal's range in the problem ``asked`` over which set points are held."""
    limits = dict(zip(asked.state_names, np.transpose(asked.signal_box), strict=True))
    held = result.set_point_range
    return min((np.ptp(np.clip(held[name], *limits[name])) / np.ptp(limits[name]) for name in held), default=0.0)


def percent(share):
    return "none" if share is None else f"{100 * share:.3g}%"


def table_row(*cells):
    return "| " + " | ".join(" ".join(str(cell).replace("|", r"\|").split()) for cell in cells) + " |"


def table_head(*titles):
    return table_row(*titles) + "\n" + "|---" * len(titles) + "|"
