"""Every lemma is proved, and a false variant of each fails the same argument."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import pytest

from setarith.proofs import (
    _correlated as correlated,
    _operation as operation,
    _sets as sets,
    _theorems as theorems,
    _tubes as tubes,
    prove_all,
)
from setarith.proofs._calculus import size
from setarith.proofs._catalogue import all_lemmas
from setarith.proofs._correlated import F, W, direction, mu, noise_bar
from setarith.proofs._operation import H_u, H_x, allowance, entry, state_allowance
from setarith.proofs._sets import C2, G2, M2, C, Delta, Delta2, G, J, K, M, a, b, c
from setarith.proofs._tubes import Delta_K, P_series, Phi, R, ones, t, w_bar

FALSE_TUBES = {
    "no feedback of the error": {"demand": lambda nominal, spread: Delta * nominal + w_bar},
    "no disturbance": {"demand": lambda nominal, spread: Delta * (nominal + spread)},
    "no model error on the plan": {"demand": lambda nominal, spread: Delta * spread + w_bar},
    "one power too many": {"weight": lambda rows, steps: size(rows * Phi ** (steps + 1))},
    "no dynamics": {"weight": lambda rows, steps: size(rows)},
    "signed powers": {"weight": lambda rows, steps: size(rows) * Phi**steps},
}
FALSE_AXES = {"axes left out": {"axes": 1}, "axes without their signs": {"axes": size(W)}}
FALSE_VARIANTS = {
    sets.entrywise_rules: {
        "difference of radii": {"of_sum": lambda P, Q: P - Q},
        "half the product": {"of_product": lambda P, Q: P * Q / 2},
    },
    sets.right_distributive: {"reversed": {"inner": a(1) * c(1) + b(1) * c(2), "outer": (a(1) + b(1)) * c(1)}},
    sets.left_distributive: {
        "reversed": {"inner": a(1) * b(1) + a(2) * c(1), "outer": a(1) * (b(1) + c(1))},
        "commuted": {"outer": b(1) * a(1) + c(1) * a(2)},
    },
    sets.interval_times_matrix: {"signed": {"radius": Delta * M}, "commuted": {"radius": size(M) * Delta}},
    sets.matrix_times_interval: {"signed": {"radius": M * Delta}, "commuted": {"radius": Delta * size(M)}},
    sets.interval_product: {"first order only": {"radius": size(C) * Delta2 + Delta * size(C2)}},
    sets.interval_as_zonotope: {
        "too small": {"generator": lambda radius: radius / 2},
        "too large": {"generator": lambda radius: 2 * radius},
    },
    sets.interval_sum: {
        "too small": {"radius": lambda first, second: first},
        "too large": {"radius": lambda first, second: first + 2 * second},
    },
    sets.zonotope_sum: {"one centre": {"center": M2}, "merged generators": {"generators": (G + G2, 0)}},
    sets.box_operator: {"signed": {"share": lambda g: g}, "not the smallest": {"share": lambda g: 2 * size(g)}},
    sets.entry_split_identity: {"signed": {"factor": lambda entry: entry}},
    sets.proposition_1: {
        "no centre": {"F": Delta * size(G) * J},
        "no generators": {"F": Delta * size(M)},
        "sum inside the absolute value": {"F": Delta * (size(M) + size(G * J))},
        "unmapped generators": {"generators": G},
    },
    sets.iterated_t: {"commuted": {"center": lambda step: M * C**step}, "fixed": {"center": lambda step: M}},
    sets.closed_loop_enclosure: {"signed gain": {"radius": Delta + Delta2 * K}},
    sets.linear_constraint: {"signed": {"share": lambda h: h}, "not reached": {"share": lambda h: 2 * size(h)}},
    tubes.proposition_2: {"any R taken for a right inverse": {"radius": w_bar * ones * size(R)}},
    tubes.lemma_1: {
        "power of the absolute value": {"share": lambda age, block: size(Phi) ** age * block},
        "one power too many": {"factor": lambda age: Phi ** (age + 1)},
    },
    tubes.lemma_2: {
        "commuted": {"claimed": Delta + t * P_series * Delta_K * Delta},
        "index off by one": {"claimed": Delta + t**2 * Delta_K * P_series * Delta},
    },
    tubes.interval_closed_form: {name: change for name, change in FALSE_TUBES.items() if "demand" in change},
    tubes.proposition_3: FALSE_TUBES,
    tubes.proposition_3_zonotope: FALSE_TUBES,
    tubes.tubes_are_nested: {"reversed": {"narrow": tubes.interval_weight, "wide": tubes.zonotope_weight}},
    theorems.shifted_plan: {"constant offset": {"offset": lambda step: tubes.delta(0)}},
    theorems.interval_shift: FALSE_TUBES,
    theorems.zonotope_shift: FALSE_TUBES,
    theorems.last_step: {"no disturbance": FALSE_TUBES["no disturbance"]},
    theorems.descent: {
        "twice the descent": {"least": 2 * theorems.gamma},
        "the wrong stage": {"drop": theorems.gamma + theorems.stage_cost(1)},
    },
    theorems.settling: {"one step sooner": {"steps": lambda cost: cost / theorems.gamma - 1}},
    correlated.correlated_step: FALSE_AXES
    | {"signed radius": {"radius": Delta * W}, "noise through the centre alone": {"passed_on": size(C)}},
    correlated.identification: {
        "no noise": {"fixed": w_bar * size(mu)},
        "inexact multipliers ignored": {"growing": Delta * size(W) * noise_bar * size(mu)},
        "regressors not turned": {"growing": Delta * (size(W) * noise_bar * size(mu) + size(direction - F * mu))},
        "no room for what grows": {"largest_fixed": lambda radius, growing: radius},
    },
    correlated.interval_tube: FALSE_TUBES | FALSE_AXES,
    correlated.zonotope_tube: FALSE_TUBES | FALSE_AXES,
    correlated.interval_shift: FALSE_TUBES | FALSE_AXES,
    correlated.zonotope_shift: FALSE_TUBES | FALSE_AXES,
    correlated.invariance: FALSE_AXES | {"no disturbance": FALSE_TUBES["no disturbance"]},
    operation.joint_rows: {
        "no feedback in the input": {"rows": H_x},
        "the input alone": {"rows": H_u * K},
        "an exact actuator": {"lost": size(H_x) * state_allowance},
    },
    operation.stage_drift: {
        "no accumulation": {"drift": lambda pole, inherited, own: inherited + own},
        "nothing inherited": {"drift": lambda pole, inherited, own: own / (1 - pole)},
    },
    operation.overrun: {"a whole step": {"most": lambda half_step: 2 * half_step}},
    operation.safety_filter: {
        "the same plan again": {"fallback": theorems.c},
        "the gain alone": {"fallback": lambda step: 0},
        "no allowance": {"planning": w_bar},
        "an allowance for the centre alone": {"planning": w_bar + size(C) * allowance},
    },
    operation.small_gain: {
        "the error spares the estimate": {"load_entry": 0},
        "signed responses": {"response": lambda steps: W * M * Phi**steps * entry},
        "axes left out": {"response": lambda steps: size(M * Phi**steps * entry)},
        "a gain of up to two": {"feedback": Delta / 2},
    },
    operation.slopes: {
        "the Jacobian at the point": {"mean": lambda along: along.subs(*along.variables, 0)},
        "the Jacobian at the end": {"mean": lambda along: along.subs(*along.variables, 1)},
        "no offset": {"added": 0},
    },
}


@pytest.mark.parametrize("lemma", all_lemmas(), ids=lambda lemma: lemma.name)
def test_each_argument_goes_through(lemma):
    assert lemma.attempt().proved


@pytest.mark.parametrize(
    ("lemma", "change"),
    [
        pytest.param(lemma, change, id=f"{lemma.name}: {name}")
        for lemma, variants in FALSE_VARIANTS.items()
        for name, change in variants.items()
    ],
)
def test_a_false_variant_fails(lemma, change):
    assert not lemma.attempt(**change).proved


def test_every_lemma_has_a_false_variant():
    assert {lemma for lemma, variants in FALSE_VARIANTS.items() if variants} == set(all_lemmas())


def test_a_weaker_true_variant_still_passes():
    assert sets.proposition_1.attempt(F=2 * Delta * (size(M) + size(G) * J)).proved
    assert theorems.zonotope_shift.attempt(weight=lambda rows, steps: 2 * size(rows * Phi**steps)).proved


def test_records_are_frozen_and_named_once():
    proofs = prove_all()
    assert len({proof.name for proof in proofs}) == len(FALSE_VARIANTS)
    assert all(proof.proved is True and proof.statement and "dimension" in proof.scope for proof in proofs)
    with pytest.raises(dataclasses.FrozenInstanceError):
        proofs[0].proved = False


def test_the_manual_lists_every_proof():
    page = (Path(__file__).parents[2] / "docs" / "proofs.md").read_text(encoding="utf-8")
    assert [lemma.name for lemma in all_lemmas() if f"`{lemma.name}`" not in page] == []


def test_the_manual_names_real_property_tests():
    root = Path(__file__).parents[2]
    parts = (root / "docs" / "proofs.md").read_text(encoding="utf-8").split("| Symbolic proof |")[1:]
    rows = [row for part in parts for row in part.split("\n\n")[0].splitlines()[2:]]
    named = {name for row in rows for name in row.split(" | ")[2].split("`")[1::2]}
    source = "".join(path.read_text(encoding="utf-8") for path in root.glob("tests/**/test_*.py"))
    assert len(named) >= 30
    assert [name for name in named if f"def test_{name}(" not in source] == []


def test_sympy_is_loaded_only_to_prove():
    code = "import sys, setarith.proofs; sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
