"""The section on how to recheck the certificate."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from setarith.controller import Result
from setarith.report._hints import command
from setarith.report._html import tag


def recheck_section(result: Result, problem_file: Path | None) -> Iterator[str]:
    if result.certificate is None:
        if problem_file is not None:
            yield tag("h2", "How to recheck")
            yield tag("p", "There is no certificate to recheck. In this page's folder, this repeats the attempt:")
            yield tag("pre", command("setarith certify", problem_file, "--out ."))
        return
    yield tag("h2", "How to recheck")
    proof = "This page is for reading; the proof is certificate.json, {}. This rechecks it in exact arithmetic"
    logs = " and the whole log" if result.problem.logs else ""
    if problem_file is None:
        yield tag("p", proof.format('which result.certificate.save("certificate.json") writes') + ":")
        yield tag("pre", "setarith check certificate.json")
        yield tag("p", f"The full check also ties it to your problem{logs}. In Python:")
        yield tag("pre", 'from setarith.verify import check_problem\ncheck_problem("certificate.json", problem)')
    else:
        yield tag("p", proof.format("written beside it") + f", and ties it to the problem file{logs}:")
        yield tag("pre", command("setarith check certificate.json --problem", problem_file))
    yield tag("p", "Paths start from this page's folder. The exit status is 0 only if all is proved.")
    yield tag(
        "p",
        "The checker is the one file ",
        tag("code", "setarith/verify/checker.py"),
        ", which uses only Python's standard library. A reviewer can read it, copy it and run it with nothing "
        "installed. Alone, it checks the certificate's own numbers, and not their tie to a problem:",
    )
    yield tag("pre", "python checker.py certificate.json")
    digest = hashlib.sha256(result.certificate._text.encode()).hexdigest()
    yield tag("p", "This page is about the certificate whose file has the SHA-256 hash ", tag("code", digest), ".")
    if (log := result.certificate._document["source"]["log"]) is not None:
        yield tag("p", "That names the log's transitions by the hash ", tag("code", str(log.get("sha256"))), ".")
