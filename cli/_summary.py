"""The result of ``setarith certify``, as text and as JSON."""

import json
from pathlib import Path
from typing import Any

from setarith.controller import Result
from setarith.controller.internal import basis, cautions, listed
from setarith.problem.internal import as_toml
from setarith.report.internal import command
from setarith.verify import Escape
from setarith.verify.internal import check_rows, design_facts

from ._output import Answer, plain, section

_LONGEST_WITNESS, _LONGEST_SUGGESTION = 240, 4_000  # characters


def summary(result: Result, problem: Path, certificate: Path, report: Path) -> Answer:
    proved = result.certificate is not None
    witnesses = {name: claim.witness for name, claim in result.claims.items() if claim.witness is not None}
    lines = [
        "PROVED, under the assumptions below."
        if proved
        else f"{result.verdict.upper()} ({result.stage}): {result.reason}.",
        *cautions(result.checks),
        "",
    ]
    lines += [f"  {name:22} {claim.status:10} {claim.reason}" for name, claim in result.claims.items()]
    lines += section("Witness, confirmed exactly:", (_witness(name, found) for name, found in witnesses.items()))
    lines += section("What would help:", result.advice)
    if result.suggestion:
        changes = _cut(as_toml(result.suggestion), _LONGEST_SUGGESTION)
        lines += ["", "All was proved with these changes to the problem file:", changes]
    lines += section("Design:", _design(result)) + section("Chosen:", result.choices)
    lines += section(
        "Tests of the model:", (f"{row.name} ({row.status}): {row.detail}" for row in check_rows(result.checks))
    )
    lines += section("Assumed:", result.assumptions) + section("Notes:", result.notes)
    lines += ["", f"Report:      {report}"]
    data: dict[str, Any] = {
        "verdict": result.verdict,
        "claims": {name: claim.status for name, claim in result.claims.items()},
        "reasons": {name: claim.reason for name, claim in result.claims.items()},
        "assumptions": result.assumptions,
        "notes": result.notes,
        "report": str(report),
        "every": None if result.design is None else result.design.every,
        "holdable_share": result.holdable_share,
        "set_point_range": result.set_point_range,
        "choices": result.choices,
        "checks": result.checks,
        "cautions": cautions(result.checks),
        "advice": result.advice,
        "suggestion": result.suggestion,
    }
    if result.certificate is not None:
        lines.append(f"Certificate: {certificate}")
        lines.append(command("Recheck it:  setarith check", certificate, "--problem", problem))
        data |= {"certificate": str(certificate), "settling_steps": result.certificate.settling_steps}
        data |= {"rests_on": basis(result.certificate, result._model).get("rests on")}
        data |= {"expected_miss_rate": None if result._model is None else result._model.source.miss_rate}
    else:
        data |= {"reason": result.reason, "stage": result.stage, "witnesses": witnesses}
    return Answer(int(not proved), lines, data)


def _witness(claim: str, witness: Any) -> str:
    if claim == "model":
        kind = f"{len(witness)} transitions [state, input, next state] that no plant explains together"
    elif claim == "schur":
        kind = "a plant [A B] that the gain does not make stable"
    elif isinstance(witness, Escape):
        kind = "a state, a plant [A B] and a disturbance that leave the set"
    elif isinstance(witness, list):
        kind = f"the plant [A B] and the disturbance at each of {len(witness)} steps from the operating point"
    else:
        kind = "the initial state" if claim == "initial_feasibility" else "a state, from the operating point"
    return f"{claim}: {kind}: {_cut(json.dumps(plain(witness)), _LONGEST_WITNESS)}"


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else "(too long to show: see the report, or --json)"


def _design(result: Result) -> list[str]:
    design = result.design
    if design is None or result.certificate is None:
        return []
    facts = design_facts(result.certificate._outside, result.holdable_share, result.set_point_range)
    facts |= basis(result.certificate, result._model)
    if design.gain.size <= 12 and not design.memory:
        facts["gain"] = listed(design.gain)
    return [f"{subject}: {text}" for subject, text in facts.items()]
