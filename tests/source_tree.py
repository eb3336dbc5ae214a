"""The repository's source folders, in the order in which they may import each other."""

from pathlib import Path

ROOT = Path(__file__).parent.parent
FOLDERS = ["setarith", "proofs", "problem", "verify", "controller", "report", "studies", "cli"]
SOURCES = [path for folder in FOLDERS for path in sorted((ROOT / folder).rglob("*.py"))]


def short(path):
    return str(path.relative_to(ROOT))


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("setarith",) * (parts[0] != "setarith") + parts).removesuffix(".__init__")
