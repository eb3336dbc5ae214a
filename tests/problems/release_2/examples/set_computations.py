"""Sets for an uncertain mass on a spring: where it can go, where it settles, and where it is safe.

Every bound holds in exact arithmetic. The script saves a picture, sets.png, in the current folder.
"""

from matplotlib.figure import Figure

from setarith import (
    IntervalMatrix,
    Polytope,
    UncertainSystem,
    discretize,
    maximal_invariant_set,
    minimal_invariant_set,
    reachable_sets,
)

stiffness, damping = IntervalMatrix(2, "0.1"), IntervalMatrix("0.4", "0.05")
A, B = discretize([[0, 1], [-stiffness, -damping]], [[0], [1]], sample_time="0.25")
system = UncertainSystem(A, B, disturbance=[0.005, 0.02])
gain = [[-0.5, -1.5]]
limits, force = Polytope.from_bounds([-2, -1.5], [2, 1.5]), Polytope.from_bounds([-2], [2])
start = IntervalMatrix([1.4, 0], 0.1)

steps = reachable_sets(system, start, 12, gain)
settled = minimal_invariant_set(system, gain)
safe = maximal_invariant_set(system, limits, gain, force)

print("Greatest speed in 12 steps, at most:", max(step.box().magnitude[1] for step in steps))
print("Offset that the disturbance can cause, at most:", settled.support([1, 0]))
print(f"Safe states: {safe.volume() / limits.volume():.0%} of the limits")
print("Every start keeps the limits for ever:", start <= safe)

figure = Figure(figsize=(7.5, 5), layout="constrained")
ax = figure.subplots()
limits.plot(ax, color="black", fill=False, label="limits")
safe.plot(ax, color="C2", label="safe for ever")
for k, step in enumerate(steps):
    step.plot(ax, color="C0", label=None if k else "reachable, step by step")
settled.plot(ax, color="C3", label="in the long run")
ax.set(xlabel="position", ylabel="velocity")
figure.legend(loc="outside upper center", ncols=4, frameon=False)
figure.savefig("sets.png")
