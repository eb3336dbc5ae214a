"""A certificate that lacks a key, or holds a wrong type, is refused with a sentence that names the key."""

import json
import re
from functools import reduce
from operator import getitem

import pytest
from certificates import FIXTURES, edited, valid, written

from setarith.cli import main
from setarith.controller import Controller, export_c
from setarith.verify import Certificate, CertificateError, check_problem, checker

PYTHON_S_WORDS = re.compile(r"Error|NoneType|object|subscript|indices|unpack|zip\(|hashable|out of range|internal")
# No claim rests on these, and the checker does not read them.
UNREAD = re.compile(r"design\.(units|tracking)|source\.log\.(sha256|transitions)|source\.equations\.(?!bound|sample)")
MISSING = object()


def keys(table, place=()):
    for key, value in table.items():
        yield (*place, key)
        if isinstance(value, dict):
            yield from keys(value, (*place, key))


def damaged(kind, path, value):
    document = json.loads(json.dumps(valid(kind)))
    table = reduce(getitem, path[:-1], document)
    if value is MISSING:
        del table[path[-1]]
    else:
        table[path[-1]] = value
    return document


@pytest.mark.parametrize("kind", ["format_1", "measured", "equations", "log"])
def test_each_key_that_is_missing_or_of_another_type_is_named(kind):
    for path in keys(valid(kind)):
        held = reduce(getitem, path, valid(kind))
        if UNREAD.match(".".join(path)) or held is None or path == ("evidence", "initial"):
            continue
        for value in (MISSING, [[]] if isinstance(held, str) else "words"):
            with pytest.raises(CertificateError) as refusal:
                Certificate(damaged(kind, path, value))
            assert path[-1] in str(refusal.value) and not PYTHON_S_WORDS.search(str(refusal.value)), path
            with pytest.raises(CertificateError) as refusal:  # on its own, the checker need not name the key
                checker.check(damaged(kind, path, value))
            assert not PYTHON_S_WORDS.search(str(refusal.value)), path


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("model", {"design.memory": {}}),
        ("model", {"evidence.model": None}),
        ("log", {"source.within": "words"}),
        ("log", {"source.within": {"min": 0, "max": 1}}),
    ],
)
def test_the_checker_alone_refuses_a_wrong_type_that_no_proof_trips_on(kind, changes, tmp_path, capsys):
    assert checker.main([written(tmp_path, edited(kind, changes))]) in (1, 2)
    message = capsys.readouterr().err
    assert "malformed" in message and not PYTHON_S_WORDS.search(message)


@pytest.mark.parametrize("kind", ["format_1", "actuator"])
def test_damage_inside_a_list_gets_a_sentence_too(kind):
    refused = 0
    for path in keys(valid(kind)):
        for value in ([], [[]], [None], [{"a": 1}], [[[1]]]):
            try:
                Certificate(damaged(kind, path, value))
            except CertificateError as error:
                refused += 1
                assert not PYTHON_S_WORDS.search(str(error)), (path, value)
    assert refused > 200


@pytest.mark.parametrize(("value", "words"), [(MISSING, "the key 'tube' is missing"), ("box", "tube must be 'zono")])
def test_every_way_in_gives_the_sentence(value, words, tmp_path, capsys):
    path = written(tmp_path, damaged("actuator", ("design", "tube"), value))
    problem = FIXTURES / "format_2" / "actuator" / "problem.toml"
    calls = Certificate.load, Controller.load, lambda p: check_problem(p, problem)
    for call in (*calls, lambda p: export_c(p, tmp_path, "ctl")):
        with pytest.raises(CertificateError, match=words):
            call(path)
    for command in (["check"], ["simulate"], ["export", "--out", str(tmp_path)]):
        assert main([*command, path]) == 2 and words in capsys.readouterr().err
    assert checker.main([path]) == 2 and words in capsys.readouterr().err


@pytest.mark.parametrize("key", ["inputs", "derivatives", "parameters"])
def test_damaged_formulas_stop_a_simulation_with_a_sentence(key, tmp_path, capsys):
    path = written(tmp_path, damaged("equations", ("source", "equations", key), MISSING))
    assert main(["simulate", path, "--runs", "1", "--steps", "1"]) == 2
    message = capsys.readouterr().err
    assert "source.equations" in message and not PYTHON_S_WORDS.search(message)
