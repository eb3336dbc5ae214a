"""The commands. Each docstring is its help text, and each imports only what it needs, to start quickly."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from ._folder import ResultFolder, require_usable
from ._output import Answer, progress, section

if TYPE_CHECKING:
    from setarith.problem import Problem
    from setarith.verify import Certificate


def certify(options: Namespace) -> Answer:
    """Identify the plant, design a controller and prove it."""
    out = ResultFolder(options.out, force=options.force)
    require_usable(options.out)
    out.require_ours()
    with out.superseding(), progress("Reading the problem"):
        problem = _problem(options.problem, out.certificate)

    from setarith import controller
    from setarith.problem.internal import InputError
    from setarith.report.internal import render

    from ._summary import summary

    with progress("Certifying") as tell:
        try:
            result = controller.certify(problem, progress=tell)
        except InputError as error:  # such as a formula that is singular within the limits
            raise InputError(f"{options.problem}: {error}") from None
        tell("Writing the report")
        page = render(result, options.problem.name, out.path_to(options.problem))
    outcome = summary(result, options.problem, out.certificate, out.report)
    out.publish(page, None if result.certificate is None else result.certificate._text)
    return outcome


def _problem(path: Path, earlier: Path) -> Problem:
    from setarith.problem import Problem
    from setarith.problem.internal import InputError

    try:
        return Problem.load(path)
    except InputError as error:
        if not earlier.exists():
            raise
        raise InputError(f"{error}\n{earlier} is from an earlier run, and is left as it is.") from None


def _load(path: Path) -> Certificate | Answer:
    from setarith.problem.internal import InputError
    from setarith.verify import Certificate
    from setarith.verify.checker import Unproved, Unreadable

    try:
        return Certificate.load(path)
    except Unreadable as error:
        raise InputError(str(error)) from None
    except Unproved as error:
        return _rejected(error)


def _rejected(error: Exception) -> Answer:
    # Evidence that fails does not show that the claim is false.
    return Answer(1, [f"NOT ACCEPTED: {error}"], {"verdict": "undecided", "reason": str(error)})


def check(options: Namespace) -> Answer:
    """Recheck a certificate in exact arithmetic, with no solver."""
    from setarith.verify import checker
    from setarith.verify.internal import matched

    with progress("Checking"):
        if isinstance(certificate := _load(options.certificate), Answer):
            return certificate
        unchecked = checker.unchecked(certificate.to_json()["source"])
        if options.problem is not None:
            try:
                unchecked = matched(certificate, options.problem)
            except checker.Unproved as error:
                return _rejected(error)
    lines = [f"PROVED in exact arithmetic: {', '.join(certificate.claims)}."]
    if certificate.settling_steps is not None:
        lines.append(f"Each initial state reaches the terminal set within {certificate.settling_steps} steps.")
    heading = "Unchecked without --problem:"
    if options.problem is not None:
        extent = "as far as its format allows" if unchecked else "and any log named there in every row"
        lines.append(f"The certificate matches {options.problem}, {extent}.")
        heading = "Unchecked, because the certificate is of format 1 (certify again to have it checked):"
    lines += section("Assumed:", certificate.assumptions) + section(heading, unchecked)
    data = {"verdict": "proved", "claims": dict.fromkeys(certificate.claims, "proved"), "unchecked": unchecked}
    return Answer(
        0, lines, data | {"assumptions": certificate.assumptions, "settling_steps": certificate.settling_steps}
    )


def simulate(options: Namespace) -> Answer:
    """Run the controller on plants sampled from its model. This is evidence, not proof."""
    from ._campaigns import campaigns

    certificate = _load(options.certificate)
    return certificate if isinstance(certificate, Answer) else campaigns(certificate, options)


def export(options: Namespace) -> Answer:
    """Check a certificate, and write its controller as C99."""
    from setarith.controller.internal import ExportError, NamingError, file_hash, require_prefix, write_c

    try:
        require_prefix(options.name)
    except NamingError as error:
        return Answer.error(f"--name: {error}")
    require_usable(options.out)
    with progress("Checking") as tell:
        if isinstance(certificate := _load(options.certificate), Answer):
            return certificate
        tell("Writing the tables")
        digest, precision = file_hash(options.certificate), certificate.design.precision
        try:
            files = list(map(str, write_c(certificate, digest, options.out, options.name, force=options.force)))
        except ExportError as error:
            return Answer(1, [f"NOT EXPORTED: {error}"], {"verdict": "undecided", "reason": str(error)})
    lines = [f"PROVED for C in {precision} precision: {', '.join(certificate.claims)}.", *(f"Wrote {f}" for f in files)]
    lines.append(f"On the target, run the plant only if {options.name}_self_test() returns 0.")
    return Answer(0, lines, {"verdict": "proved", "precision": precision, "files": files, "sha256": digest})


def init(options: Namespace) -> Answer:
    """Write a commented problem file from a log's columns, or the bundled example."""
    from setarith.problem.internal import init as write, remarks
    from setarith.report.internal import command

    files = write(options.log, options.out, force=options.force)
    found = remarks(files[0]) if options.log else []
    step = "Check its guesses and fill in your limits, then run" if options.log else "Next"
    lines = [*(f"Wrote {path}" for path in files), *section("Please check:", found), *[""] * bool(found)]
    lines.append(command(f"{step}: setarith certify", files[0], "--out out"))
    return Answer(0, lines, {"files": [str(path) for path in files], "remarks": found})


def study(options: Namespace) -> Answer:
    """Run one of the paper's experiments."""
    require_usable(options.out)

    from setarith.studies import run_study

    settings = {name: getattr(options, name) for name in ("seed", "datasets", "excitation", "jobs", "scheduler")}
    with progress("Task") as tell:
        text = run_study(options.name, options.out, progress=tell, force=options.force, **settings)
    return Answer(0, [text], {"study": options.name, "out": str(options.out), "summary": text})


def prove(options: Namespace) -> Answer:
    """Run the symbolic proofs of the lemmas."""
    from setarith.proofs import prove_all

    with progress("Proving"):
        proofs = prove_all()
    lines = []
    for proof in proofs:
        lines += [
            f"{'proved' if proof.proved else 'FAILED'}  {proof.name}: {proof.statement}",
            f"        Scope: {proof.scope}",
        ]
    proved = all(proof.proved for proof in proofs)
    return Answer(int(not proved), lines, {"verdict": "proved" if proved else "undecided", "proofs": proofs})
