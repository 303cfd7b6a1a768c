"""The package's promises about itself: its public surface, its layers and its distributions."""

import ast
import inspect
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

from mpi4py import MPI

import pytest

import dolfinx_hdg as hdg

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "dolfinx_hdg"
LAYERS = [
    *("_platform", "_types", "_parallel", "_messages", "_functions", "_cells", "_skeleton"),
    *("meshes", "space", "native"),
    *("kernels", "method", "condensation", "linalg", "postprocess", "problems", "porous"),
    *("output", "plotting", "__init__"),
]
STRANGERS = {
    "native": {"ufl", "space", "_skeleton"},
    "kernels": {"petsc4py"},
    "method": {"native", "petsc4py"},
    "condensation": {"method"},
    "linalg": {"ufl", "method", "kernels"},
    "postprocess": {"condensation", "linalg", "petsc4py"},
    "porous": {"native"},
}
RETURNED_ONLY = {"Solution", "Breakthrough", "MassBudget", "Flow"}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare)).replace(repr(MPI.COMM_WORLD), "COMM_WORLD")


def public_surface():
    for prefix, module in (("", hdg), ("porous.", hdg.porous)):
        for name in sorted(set(module.__all__) - {"porous"}):
            thing = getattr(module, name)
            yield prefix + name + ("" if name in RETURNED_ONLY else signature(thing))
            if inspect.isclass(thing):
                yield from (f"{prefix}{name}.{member}" for member in members(thing))


def members(cls):
    """Methods, properties, fields, and the attributes that `__init__` sets."""
    nodes = ast.walk(ast.parse(inspect.getsource(cls)))
    stores = (n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store))
    attributes = {node.attr for node in stores if getattr(node.value, "id", None) == "self"}
    for name in sorted({*vars(cls), *attributes, *inspect.get_annotations(cls)}):
        if not name.startswith("_"):
            member = vars(cls).get(name)
            yield name + (signature(member) if inspect.isfunction(member) else "")


def test_public_names_and_signatures_are_pinned():
    assert list(public_surface()) == (ROOT / "tests" / "public_api.txt").read_text().splitlines()


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                yield (module + alias.name).removeprefix("dolfinx_hdg.").partition(".")[0], module


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/*.py")]
    found = {pair for file in files for pair in imports(file)}
    ours = {name for name, module in found if module.startswith("dolfinx_hdg")}
    assert files
    assert ours <= set(LAYERS[: LAYERS.index(layer) + 1])
    assert not {name for name, _ in found} & STRANGERS.get(layer, set())


def test_distributions_carry_the_c_sources_and_the_type_marker(tmp_path):
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", tmp_path], check=True)
    needed = {
        str(p.relative_to(ROOT))
        for p in PACKAGE.rglob("*")
        if p.suffix in (".c", ".h", ".py", ".typed")
    }
    assert {"dolfinx_hdg/py.typed", "dolfinx_hdg/native/condense.c"} <= needed
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert needed <= set(wheel.namelist())
    with tarfile.open(next(tmp_path.glob("dist/*.tar.gz"))) as sdist:
        assert needed <= {name.partition("/")[2] for name in sdist.getnames()}
