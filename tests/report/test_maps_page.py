"""The page, the summary and the commands of a mapped certificate speak in the user's units."""

import json

import pytest
from curved_plants import ACTUATORS, result_of, two_loops
from pages import page_of

from setarith.cli import main


def test_the_page_draws_each_curve_and_keeps_the_users_units():
    page = page_of(two_loops())
    assert "The curves" in page.headings and {"pH in mapped units", "valve in mapped units"} <= set(page.drawn)
    assert ["pH", "4 to 10", "24", "13.9"] in page.rows
    lowest, point, highest = next(row[1:4] for row in page.rows if row[0] == "pH" and len(row) == 6)
    assert (float(lowest), float(point), float(highest)) == pytest.approx((4, 7, 10), abs=0.01)
    errors = next(row for row in page.rows[page.rows.index(next(r for r in page.rows if "1 step ahead" in r)) :][1:])
    assert errors[0] == "pH" and float(errors[2]) < 0.05 < 1 < float(errors[3])


def test_the_page_draws_a_gain():
    page = page_of(result_of("gain"))
    assert "gain of u" in page.drawn and ["gain of u", "", "", "2.33"] in page.rows


def test_the_commands_take_a_mapped_certificate(tmp_path, capsys):
    result_of("valve", **ACTUATORS["valve"]).certificate.save(path := tmp_path / "certificate.json")
    assert main(["simulate", str(path), "--runs", "2", "--steps", "15", "--json"]) == 0
    assert {"rate_limits", "resolution"} <= json.loads(capsys.readouterr().out)["checks"].keys()
    assert main(["check", str(path)]) == 0 and "the stored curves of 'u'" in capsys.readouterr().out
