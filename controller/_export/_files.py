"""Putting the generic C code and a certificate's tables together, as a header, a source file and an example."""

from __future__ import annotations

import hashlib
import os
import re
from importlib import resources
from pathlib import Path

import numpy as np

from setarith.controller._guard._maps import without_mapped_rates
from setarith.controller._runtime._horizon_search import HorizonSearch
from setarith.controller._runtime._tracking._tuning import TrackingTables, tracking_tables
from setarith.internal import require_replaceable, write_together
from setarith.verify import Certificate, Design
from setarith.verify.internal import steps_to_observe
from setarith.verify.maps import Wrap

from ._c_text import WIDTH, Constant, Section, Table, declare, define, tables_hash
from ._description import description, places
from ._rounding import proved_rounding
from ._seal import is_unedited_export, sealed
from ._tables._maps import curve_tables, maps_section
from ._tables._search import default_iterations, solver_section, tracking_section
from ._tables._signals import actuator_section, memory_section
from ._tables._start import InitialPlans, admissible_section
from ._tables._tube import check_section, model_section
from ._target import Target

# In the order in which they call each other. arithmetic.c comes before the tables.
_PARTS = "model", "check", "start", "signals", "maps", "active_set", "search", "policies", "controller", "self_test"
# A header of one of these names would hide the system's from the code that includes it.
_SYSTEM_HEADERS = (
    "alloca assert complex ctype endian errno features fenv float inttypes iso646 limits locale math newlib setjmp "
    "signal stdarg stdbool stddef stdint stdio stdlib string strings tgmath time unistd wchar wctype"
)


class NamingError(ValueError):
    """A name cannot be that of C files and the prefix of their identifiers."""


def export_c(
    certificate: Certificate | str | os.PathLike[str], out: str | os.PathLike[str], name: str, *, force: bool = False
) -> list[Path]:
    """Write a certified controller as C99, in the precision that its certificate proves.

    The code allocates nothing, rechecks each plan with sound bounds on its own rounding, and falls back on the last
    plan's shift. docs/embedded.md describes it.

    Parameters
    ----------
    certificate : Certificate or path
        A file is checked first.
    out : path
        The folder to write to. It is made if need be. An earlier export is replaced: all its files, or none.
    name : str
        The files' name, and the prefix of every name in them: a C identifier of at most 32 characters.
    force : bool
        Replace files of the same names even if setarith did not write them, or they have been edited.

    Returns
    -------
    list of Path
        ``NAME.h``, ``NAME.c`` and ``NAME_example.c``.

    Raises
    ------
    ValueError
        If the name will not do, or if the certificate's allowances do not cover the C code's rounding. Nothing is
        written then. It is a `CertificateError` if the file does not pass the exact check.
    FileExistsError
        If such a file is in the way. Nothing is written then.

    Examples
    --------
    >>> import tempfile
    >>> from setarith import UncertainSystem
    >>> from setarith.controller import Problem, certify
    >>> model = UncertainSystem([[0.9]], [[0.5]], [0.01])
    >>> result = certify(Problem(model=model, state_min=[-1], state_max=[1], input_min=[-1], input_max=[1]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in export_c(result.certificate, folder, "oven")]
    ['oven.h', 'oven.c', 'oven_example.c']
    """
    require_prefix(name)
    if isinstance(certificate, Certificate):
        digest = hashlib.sha256(certificate._text.encode()).hexdigest()  # of the file that `Certificate.save` writes
    elif isinstance(certificate, str | os.PathLike):
        digest, certificate = file_hash(certificate), Certificate.load(certificate)
    else:
        raise TypeError(f"export_c needs a Certificate or the path of one, not {certificate!r:.60}")
    return write_c(certificate, digest, Path(out), name, force=force)


def file_hash(path: str | os.PathLike[str]) -> str:
    """What ``sha256sum`` prints."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def write_c(certificate: Certificate, digest: str, out: Path, name: str, *, force: bool = False) -> list[Path]:
    """Write all three files, or none. Raises `ExportError` and `OSError`."""
    texts = {out / file: sealed(text) for file, text in c_files(certificate, name, digest).items()}
    require_replaceable(texts, is_unedited_export, force=force)
    write_together(out, texts)
    return list(texts)


def require_prefix(name: str) -> None:
    """Raises `NamingError`."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) or len(name) > 32:
        raise NamingError(
            f"the name {name!r} cannot prefix C identifiers: it must start with a letter, and have at most 32 ASCII "
            "letters, digits and single underscores, with no underscore at the end"
        )
    if name.lower() in _SYSTEM_HEADERS.split():
        raise NamingError(f"the name {name!r} would hide the system's header {name.lower()}.h: choose another")


def c_files(certificate: Certificate, name: str, digest: str) -> dict[str, str]:
    """The text of each file. Raises `ExportError`."""
    design, wrap = certificate.design, certificate._wrap
    target = Target(single=design.precision == "single")
    initial = InitialPlans(design, target, certificate._initial_evidence())
    rounding = proved_rounding(design, target, initial.error)
    tracking, untracked_because = _tracking(design, wrap)
    tracked = () if tracking is None else tracking.tracked
    sections = [
        model_section(design, rounding),
        check_section(design, target, rounding),
        admissible_section(certificate, target, rounding),
        initial.section,
        memory_section(design, target),
        actuator_section(design if wrap is None else without_mapped_rates(design, wrap.stored), target, rounding),
        *([] if wrap is None else [maps_section(wrap, target)]),
        solver_section(design, target),
        *([] if tracking is None else [tracking_section(design, tracking)]),
    ]

    def prefixed(*parts: str) -> str:
        """Users' words must not pass through here."""
        return re.sub(r"\b(ctl|CTL)_", lambda match: f"{name if match[1] == 'ctl' else name.upper()}_", _joined(*parts))

    include, stamp = f'#include "{name}.h"\n\n', f"0x{digest[:7]}L"
    sizes = [define(constant, target) for constant in _sizes(design, len(tracked), wrap is not None)]
    sizes.append(f'#define CTL_CERTIFICATE_SHA256 "{digest}"\n#define CTL_STAMP {stamp} /* the start of that hash */')
    header = _joined(
        description(certificate, digest, tracked, untracked_because),
        prefixed("#ifndef CTL_EXPORTED_H\n#define CTL_EXPORTED_H", "\n".join(sizes)),
        places(design, name.upper()),
        prefixed(_generic("interface.h"), "#endif"),
    )
    source = (
        f"/* Exported by setarith. {name}.h says what this code does, and what it assumes. */\n\n{include}"
        + prefixed(
            f'#if CTL_STAMP != {stamp}\n#error "The header and this file come from different certificates."\n#endif',
            _generic("arithmetic.c"),
            *(_section(section, target) for section in sections),
            _hash_macros(sections, target),
            *(f"{_rule()}\n{_generic(f'{part}.c')}" for part in _PARTS if part != "maps" or wrap),
        )
    )
    example = include + prefixed(*_example_tables(design, tracking, wrap), _generic("example.c"))
    return {f"{name}.h": header, f"{name}.c": source, f"{name}_example.c": example}


def _tracking(design: Design, wrap: Wrap | None) -> tuple[TrackingTables | None, str]:
    """The tracker's tables, or why there are none. A controller that cannot track can still step and filter."""
    try:
        return tracking_tables(design if wrap is None else wrap.typical, horizons=HorizonSearch(design).horizons), ""
    except ValueError as error:
        return None, str(error)


def _sizes(design: Design, tracked: int, is_mapped: bool) -> list[Constant]:
    timed = [] if design.sample_time is None else [Constant("SAMPLE_TIME", float(design.sample_time), "of a step")]
    return [
        Constant("SIGNALS", design.signals, "entries of y"),
        Constant("INPUTS", len(design.gain), "entries of u"),
        Constant("TRACKED", tracked, "entries of a set point"),
        *timed,
        Constant("WARM_UP", steps_to_observe(design), "steps to observe before an input is certified"),
        Constant("INPUT_DELAY", design.input_delay, "steps from returning an input to applying it"),
        Constant("SINGLE", int(design.precision == "single"), "1 for floats, 0 for doubles"),
        Constant("MAPPED", int(is_mapped), "1 with static maps; y, u and set points are in your units either way"),
        Constant("MODELLED", design.modelled, "entries of y that the model predicts"),
        Constant("STATES", len(design.center), "the signals and the memory"),
        Constant("AXES", len(design.uncertainty[1]), "directions of the model's uncertainty"),
        Constant("HORIZON", design.max_horizon, "steps of the longest plan"),
        Constant("DEFAULT_ITERATIONS", default_iterations(design), "see below"),
    ]


def _generic(file: str) -> str:
    return (resources.files(__package__) / "c" / file).read_text("ascii")


def _joined(*parts: str) -> str:
    return "\n\n".join(part.strip("\n") for part in parts) + "\n"


def _rule(title: str = "") -> str:
    return f"/* {f'{title} '.lstrip():-<{WIDTH - 6}} */"


def _section(section: Section, target: Target) -> str:
    constants = "\n".join(define(entry, target) for entry in section.entries if isinstance(entry, Constant))
    tables = (declare(entry, target) for entry in section.entries if isinstance(entry, Table))
    return _joined(_rule(section.title), constants, *tables)


def _hash_macros(sections: list[Section], target: Target) -> str:
    tables = [entry for section in sections for entry in section.entries if isinstance(entry, Table) and entry.is_real]
    listed = " \\\n".join(f"    each(ctl_{table.name})" for table in tables)
    return (
        f"/* For the self-test: the tables of reals, and their hash. */\n#define CTL_EACH_TABLE(each) \\\n{listed}\n"
        f"#define CTL_TABLES_HASH UINT32_C({tables_hash(tables, target)})"
    )


def _example_tables(design: Design, tracking: TrackingTables | None, wrap: Wrap | None) -> list[str]:
    """The example starts halfway to the edge of the terminal set, or at rest if it must observe the plant first."""
    origin, n = np.concatenate([design.operating_state, design.operating_input]), len(design.center)
    direction = design.state_range * (np.arange(n) < design.modelled) * (not design.memory)
    start = origin[:n] + 0.5 * direction / (design.terminal_H @ direction / design.terminal_b).max(initial=1.0)
    real = np.copy if wrap is None else wrap.real
    tables = [
        Table("example_model", design.center, "The nominal [A B]."),
        Table("example_origin", origin, "The operating point (x, u)."),
        Table("example_start", start, "The first state."),
        Table("example_rest", real(origin)[n:], "The input at the operating point."),
        *([] if wrap is None else curve_tables(wrap, "example_")),
    ]
    if tracking is not None:
        goal, places = origin.copy(), list(tracking.tracked)
        goal[places] += 0.3 * tracking.highest
        set_point = real(goal)[places]
        tables.append(Table("example_set_point", set_point, "Where to go after ten steps."))
    includes = ["#include <stdint.h>"] * (wrap is not None)
    return includes + [declare(table, Target(single=False), "double") for table in tables]
