"""The top of the page: what was proved, what it is worth, and what it rests on."""

from collections.abc import Iterator

from setarith.controller import Result
from setarith.controller.internal import basis, cautions
from setarith.problem.internal import limits_caveat
from setarith.report._html import badge, bullets, join, number, sentence, table, tag
from setarith.report._origins import origin_of
from setarith.verify.internal import check_rows, design_facts

_CLAIMS = {
    "schur": "The gain makes every plant in the model stable.",
    "invariance": "Under the gain, the state never leaves the terminal set, and keeps the limits there.",
    "recursive_feasibility": "Once the controller has a plan it always has one, so the limits hold at every step.",
    "initial_feasibility": "The controller has a plan from every initial state given.",
}
_SOME_SET = "Some set around the operating point keeps the limits, and is never left under the given gain."
_TERMS = (
    "The model is a range of linear plants. The gain is a linear feedback, and the terminal set is a region around the "
    "operating point in which that feedback is enough. From outside it, the controller follows a plan: a few inputs "
    "that lead into the set within the limits, for every plant in the model and every disturbance within the bound."
)
_HEADLINES = {
    "proved": "Every claim below is proved, under the assumptions that follow. From any state at which it has a "
    "plan, the controller keeps the limits and brings the state into the terminal set.",
    "refuted": "A claim is false. There is no certificate, and no controller is guaranteed.",
    "undecided": "Not every claim could be proved, and none was shown to be false. There is no certificate, and no "
    "controller is guaranteed.",
}


def banners(result: Result) -> Iterator[str]:
    verdict, problem = result.verdict, result.problem
    cause = "" if result.reason is None else f" The cause: {sentence(result.reason)}"
    yield tag("p", tag("strong", f"{verdict.capitalize()}. "), _HEADLINES[verdict], cause, kind=f"banner {verdict}")
    if (caveat := limits_caveat(problem)) is not None:
        yield tag("p", tag("strong", "Caution. "), caveat, kind="banner estimated")
    for caution in cautions(result.checks):
        word, _, text = caution.partition(" ")
        yield tag("p", tag("strong", word), f" {text}", kind="banner estimated")
    if isinstance(problem.disturbance, str):
        log = None if result._model is None else result._model.source.log
        is_one_model = log is not None and log.validated
        measure = "the fitted model's largest error" if is_one_model else "the smallest bound that explains the log"
        yield tag(
            "p",
            tag("strong", "The disturbance bound is estimated, not known. "),
            f"It is taken as {problem.margin:g} times {measure}. Every verdict here "
            "rests on it, and no guarantee holds if the plant meets a larger disturbance in operation.",
            kind="banner estimated",
        )


def summary_section(result: Result) -> Iterator[str]:
    if result.certificate is None:
        return
    facts = design_facts(result.certificate._outside, result.holdable_share, result.set_point_range)
    facts |= basis(result.certificate, result._model)
    rows = (tag("tr", tag("th", subject.capitalize()), tag("td", text)) for subject, text in facts.items())
    yield tag("h2", "At a glance")
    yield tag("table", tag("tbody", *rows), kind="facts")


def verdicts_section(result: Result) -> Iterator[str]:
    yield tag("h2", "Verdicts")
    claims = _CLAIMS | {"model": origin_of(result).claim}
    if result._model is not None and (log := result._model.source.log) is not None and log.validated:
        claims["model"] = "One fitted model explains the log within the bound."
    if result.problem.gain is not None and result.problem.terminal_H is None:
        claims = claims | {"invariance": _SOME_SET}
    rows = (
        [join([claims[name], tag("code", name)]), badge(claim.status), claim.reason]
        for name, claim in result.claims.items()
    )
    yield table(["Claim", "Verdict", "Why"], rows, kind="claims")
    if result.certificate is not None and (steps := result.certificate.settling_steps) is not None:
        yield tag(
            "p", f"From each initial state, the terminal set is reached within {steps:,} step{'s' * (steps != 1)}."
        )
    yield tag("p", _TERMS, origin_of(result).terms, kind="terms")


def checks_section(result: Result) -> Iterator[str]:
    if rows := check_rows(result.checks):
        yield tag("h2", "Tests of the model")
        yield tag(
            "p",
            "A model can explain its log and still be wrong about the plant. These tests look for that. They can "
            "withhold a certificate, but to pass them proves nothing.",
        )
        cells = ([row.name[:1].upper() + row.name[1:], badge(row.status), row.detail] for row in rows)
        yield table(["Test", "Result", "Finding"], cells, kind="tests")


def assumptions_section(result: Result) -> Iterator[str]:
    yield tag("h2", "Assumptions")
    if result.assumptions:
        yield tag("p", "No computation can show these. Whoever relies on the verdicts must judge them.")
        yield bullets(tag("strong", text) if "ESTIMATED" in text else text for text in result.assumptions)
        return
    problem, bound = result.problem, result.problem.disturbance
    stated = "an estimated bound on w" if isinstance(bound, str) else f"|w| <= ({', '.join(map(number, bound))})"
    if (ends := problem._task.disturbance.off_centre) is not None:
        stated = "w between ({}) and ({})".format(*(", ".join(map(number, end)) for end in ends))
    yield tag("p", f"{origin_of(result).assumption}, with {stated}. No model was proved.")
