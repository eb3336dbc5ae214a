import dataclasses
import functools
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np

from setarith import UncertainSystem
from setarith.controller import Problem, certify
from setarith.verify import Certificate, Verdict
from setarith.verify._display import design_facts, result_card

NAME = '<img src=x onerror="a">\x1b[2J'
SHOWN = NAME.replace("\x1b", "\ufffd")


@functools.cache
def certificate():
    limits = {"state_min": [-4], "state_max": [4], "input_min": [-1], "input_max": [1]}
    actuator = {"input_rate_max": 0.5, "input_delay": 1, "input_resolution": 0.125}
    document = certify(
        Problem(model=UncertainSystem([[0.9]], [[1.0]], 0.02), **limits, **actuator)
    ).certificate.to_json()
    document["design"]["state_names"][0] = NAME
    return Certificate(document)


def notebook_text(source):
    root = ElementTree.fromstring(source.replace("<details open>", "<details>"))
    assert root.find(".//img") is None
    return " ".join(root.itertext())


def test_a_certificate_shows_its_claims_and_assumptions_and_no_memory():
    for text in (repr(certificate()), notebook_text(certificate()._repr_html_())):
        assert SHOWN in text and "recursive_feasibility" in text and "each input is applied as returned" in text
        assert "u1 changes by at most 0.5 in a step; u1 is a multiple of 0.125" in text and "step ago" not in text


def test_a_verdict_shows_its_reason_and_a_short_witness():
    verdict = Verdict("refuted", NAME, np.zeros((30, 30)))
    for text in (repr(verdict), notebook_text(verdict._repr_html_())):
        assert "refuted" in text and SHOWN in text and "witness" in text and len(text) < 450


def test_a_result_shows_what_would_help():
    lists = {"choices": ["a long step"], "advice": [NAME], "assumptions": ["a bound"]}
    checks = [SimpleNamespace(name="feedback", passed=np.False_, detail=NAME)]
    card = result_card("undecided", NAME, {"model": Verdict("proved", NAME)}, facts={}, checks=checks, **lists)
    assert card.text().splitlines()[1:] == [
        "  model     proved",
        "  feedback  failed",
        "  what would help:",
        f"  - {SHOWN}>",
    ]
    assert notebook_text(card.html()).count(SHOWN) == 4


def test_facts_are_in_the_users_units_and_time():
    design = dataclasses.replace(certificate().design, sample_time=0.25, every=5, units={"T": "°C"})
    facts = design_facts(design, 0.934, {"T": (1000.25, 1000.75)})
    assert facts["step"] == "0.25 units of time, or 5 rows of the log" and facts["holdable share"].startswith("93%")
    assert facts["holdable range"] == "T from 1000.25 to 1000.75 °C"
