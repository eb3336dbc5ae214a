"""The problem file: TOML in, the keywords of `Problem` out, and errors in the file's own terms."""

import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from setarith import IntervalMatrix, UncertainSystem

from ._log import Log
from ._readers._files import MAX_LOG_FILES, InputError, decode, quoted, read_bytes, require_total_cells
from ._schema import PLACES, DataTable, ModelTable, validate_table
from ._sources import check_alike

MAX_PROBLEM_BYTES = 20 * 10**6
_MAX_VALUES = 2 * 10**6  # a few times what the largest problem holds
_TEXT_OR_COMMENT = re.compile(
    r'''"""[\s\S]*?(?:"""|\Z)|\'{3}[\s\S]*?(?:\'{3}|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#.*'''
)
_DEEP_KEY = re.compile(r"(?:\.[ \t]*+[\w-]++[ \t]*+){8}")
_SLIPS = (
    (r"[“”‘’−–]", 'Use plain quotes (") and a plain minus (-).'),
    (r'".*\\', "Write a path with / between its folders."),
    (r"=\s*$", "Give the key a value, or remove the line."),
    (r"\[.*(\d +-?\d|;)", "Put commas between numbers, and brackets around each row: [[1.0, 0.5], [0.0, 1.0]]."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point, and lists in brackets."),
    (r"(?<![\w\"])\.\d|\d\.(?![\w\"])", "A decimal point needs a digit on each side, as in 0.5 and 1.0."),
    (r"\b(Inf|INF|[iI]nfinity)\b", "Write inf for no limit."),
    (r"=\s*\[?\s*(?!inf)[A-Za-z]", "Put quotes around names."),
    (r"^[^=\[]*[,;\t].*[,;\t]", "If this is a log, `setarith init` writes a problem file for it."),
)


def read_fields(path: Path) -> dict[str, Any]:
    """The keywords that a file gives, with its logs read. Raises InputError for anything that cannot be read."""
    tables = {name: validate_table(path, name, content) for name, content in _parse(path).items()}
    if not tables.keys() & {"data", "model", "equations"}:
        raise InputError(
            f"{path}: nothing describes the plant. Add [data], [model] or [equations]; `setarith init` shows how."
        )
    fields = {field: getattr(tables.get(table), key, None) for field, (table, key) in PLACES.items()}
    if isinstance(model := tables.get("model"), ModelTable):
        fields["model"] = _system(path, model)
    if isinstance(data := tables.get("data"), DataTable):
        # The logs carry the roles, since the file may give a column by its number.
        logs = _logs(path, data)
        held = list(dict.fromkeys(name for log in logs for name in log._held))
        fields |= {"data": logs, "outputs": None, "measured": None, "hold": held}
    return {field: value for field, value in fields.items() if value is not None}


def _parse(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_PROBLEM_BYTES), str(path))
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text).replace("\u00a0", " ")  # what copying from a web page leaves
    _require_modest(path, text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_error(path, text, str(error))) from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: a number is too long, or lists are nested too deeply, to be read.") from None


def _require_modest(path: Path, text: str) -> None:
    """Refuse what would cost the TOML parser far more than its length: that grows with the square of a key's parts."""
    bare = _TEXT_OR_COMMENT.sub(lambda found: ("" if found[0][0] == "#" else "x") + "\n" * found[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path} line {line}: a key has too many dots. No key of a problem file has more than two.")
    if sum(map(bare.count, ",[{=")) > _MAX_VALUES or sum(map(bare.count, "{=")) + bare.count("\n[") > _MAX_VALUES // 20:
        raise InputError(f"{path}: there are more keys or values than any problem within the limits on size has.")


def _syntax_error(path: Path, text: str, message: str) -> str:
    place = re.search(r" \(at line (\d+), column (\d+)\)", message)
    if place is None:
        return f"{path}: this is not valid TOML: {message}. Look for a bracket or a quote that is not closed."
    line = text.split("\n")[int(place[1]) - 1].strip()[:500]
    advice = next((advice for pattern, advice in _SLIPS if re.search(pattern, line.partition("#")[0])), "")
    cause = message[: place.start()]
    return f"{path} line {place[1]}, column {place[2]}: {quoted(line)} is not valid TOML: {cause}. {advice}".strip()


def _system(path: Path, model: ModelTable) -> UncertainSystem:
    n = len(model.A)
    if len(model.A[0]) != n:
        raise InputError(f"{path}: [model] A is {n} by {len(model.A[0])}, but must be square")
    if len(model.B) != n:
        raise InputError(
            f"{path}: [model] B is {len(model.B)} by {len(model.B[0])}, but needs a row for each of the {n} states. "
            "A single input is a column, such as [[0.0], [1.0]]."
        )
    for key, center, radius in (("A", model.A, model.A_radius), ("B", model.B, model.B_radius)):
        if np.shape(radius) not in ((), np.shape(center)):
            raise InputError(
                f"{path}: [model] {key}_radius has shape {np.shape(radius)}, but {key} has {np.shape(center)}"
            )
    try:
        return UncertainSystem(IntervalMatrix(model.A, model.A_radius), IntervalMatrix(model.B, model.B_radius))
    except ValueError as error:
        raise InputError(f"{path}: [model]: {error}") from None


def _logs(path: Path, data: DataTable) -> list[Log]:
    if data.states is not None and data.outputs is not None:
        raise InputError(f"{path}: [data] has both states and outputs. Keep outputs, unless the whole state is logged.")
    if data.states is None and data.outputs is None:
        raise InputError(f"{path}: [data] outputs is missing. Give it, or states if the whole state is logged.")
    if (count := sum(map(len, data.files))) > MAX_LOG_FILES:
        raise InputError(f"{path}: [data] files lists {count:,}, past the limit of {MAX_LOG_FILES:,}. Join them.")
    if odd := [file for group in data.files for file in group if re.search(r"[\0-\x1f]", file)]:
        raise InputError(f"{path}: [data] files has {quoted(odd[0])}. Write a path with / between its folders.")
    # Backslashes are read as separators everywhere, so that a file written on Windows can be shared.
    groups = [[path.parent / file.replace("\\", "/") for file in group] for group in data.files]
    names = [" + ".join(file.name for file in group) for group in groups]
    if len(set(names)) < len(names):
        names = [" + ".join(group) for group in data.files]
    logs, cells = [], 0
    for group, name in zip(groups, names, strict=True):
        log = Log.read(
            group,
            data.states,
            data.inputs,
            data.time,
            outputs=data.outputs,
            measured=data.measured,
            hold=data.hold,
            name=name,
        )
        logs.append(log)
        cells += log.states.size + log.inputs.size
        require_total_cells(name, cells)
    try:
        check_alike(logs)
    except ValueError as error:
        raise InputError(f"{path}: [data] files: {error}") from None
    return logs


def in_file_terms(message: str) -> str:
    """Problem's message, with its fields called as the file calls them."""

    def rename(match: re.Match[str]) -> str:
        # Past the first word, only a name with an underscore is surely a field and not plain English.
        if match[0] in PLACES and (match.start() == 0 or "_" in match[0]):
            return "[{}] {}".format(*PLACES[match[0]])
        return match[0]

    if re.match(r"(derivatives|next|parameters)\.", message):  # the rest quotes the user's own names
        return f"[equations] {message}"
    return re.sub(r"\w+", rename, message)
