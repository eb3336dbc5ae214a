"""Certify a controller from a log, store its certificate, and run it."""

import numpy as np

from setarith.controller import Controller, Log, Problem, certify

# A simulated cart stands in for the plant. setarith sees only its log.
A, B = np.array([[1.0, 0.475], [0.0, 0.9]]), np.array([[0.12], [0.475]])
rng = np.random.default_rng(0)
states, inputs = np.zeros((101, 2)), rng.uniform(-2, 2, (100, 1))
for t in range(100):
    states[t + 1] = A @ states[t] + B @ inputs[t] + rng.uniform(-0.02, 0.02, 2)

problem = Problem(
    data=Log(states, inputs, state_names=["position", "velocity"], input_names=["force"]),
    disturbance=0.02,
    state_min=[-5, -2.5],
    state_max=[5, 2.5],
    input_min=[-2],
    input_max=[2],
    initial_min=[3, -1],
    initial_max=[4, 1],
)
result = certify(problem)
for name, claim in result.claims.items():
    print(f"{name}: {claim.status}, as {claim.reason}")
print("Assumed:", *result.assumptions, sep="\n- ")
if result.certificate is None:
    raise SystemExit("\n".join(result.advice))
result.certificate.save("certificate.json")

controller, x = Controller.load("certificate.json"), np.array([4.0, 1.0])
for t in range(8):
    step = controller.step(x)
    if not (step.certified and step.explained):
        raise SystemExit("Alarm: the plant broke the certificate's assumptions.")
    print(f"t = {t}: state {x.round(2)}, force {step.input[0]:+.2f}, horizon {step.horizon}")
    x = A @ x + B @ step.input + rng.choice([-0.02, 0.02], 2)
