"""Certify a controller from nonlinear equations with uncertain parameters, and run it on the true flow."""

from scipy.integrate import solve_ivp

from setarith.controller import Problem, certify

# A tank that drains through an orifice. Its level is in cm, and time in seconds.
problem = Problem(
    sample_time=2.0,
    inputs=["pump"],
    derivatives={"level": "k * pump - a * sqrt(level)"},
    parameters={"k": [0.2, 0.22], "a": [0.49, 0.51]},
    disturbance=0.01,
    operating_state=[15.0],
    state_min=[7.0],
    state_max=[25.0],
    input_min=[0.0],
    input_max=[20.0],
)
result = certify(problem)
for name, claim in result.claims.items():
    print(f"{name}: {claim.status}, as {claim.reason}")
print(*result.notes, sep="\n")
print("Assumed:", *result.assumptions, sep="\n- ")
if result.certificate is None:
    raise SystemExit("\n".join(result.advice))


def true_rate(_time: float, level: float, pump: float) -> float:
    """One of the tanks that the certificate covers: the weakest pump with the widest orifice."""
    return 0.2 * pump - 0.51 * level**0.5


controller, level = result.controller(), 24.0
for t in range(0, 20, 2):
    step = controller.step([level])
    if not (step.certified and step.explained):
        raise SystemExit("Alarm: the plant broke the certificate's assumptions.")
    (pump,) = step.input
    print(f"t = {t:2} s: level {level:5.2f}, pump {pump:5.2f}")
    level = solve_ivp(true_rate, (0.0, 2.0), [level], args=(pump,), rtol=1e-9).y[0, -1] + 0.01
