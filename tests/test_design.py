"""The proofs and the code name each other, and each job stays where it belongs."""

import ast
import re

from helpers import ROOT

PACKAGE = ROOT / "census_rla"


def documented(node, name):
    """Yield every class and function below a node, with its dotted name."""
    for child in node.body:
        if isinstance(child, ast.ClassDef | ast.FunctionDef):
            yield f"{name}.{child.name}", ast.get_docstring(child) or ""
            yield from documented(child, f"{name}.{child.name}")


def test_each_proof_names_its_code_and_tests_and_the_code_its_proof():
    cited = set()
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for name, words in documented(ast.parse(path.read_text(encoding="utf-8")), module):
            proofs = re.findall(r'Proof: "(.+?)"', words)
            cited |= {(proof, name) for proof in proofs}
            assert proofs or not re.fullmatch(r"core\.risk\.\w+\.[a-z]\w+", name), name
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    named = set()
    for section in re.split("\n###? ", (ROOT / "docs" / "proofs.md").read_text("utf-8"))[1:]:
        code, _, own_tests = section.partition("\nCode:")[2].partition("Tests:")
        named |= {(section.split("\n")[0], name) for name in re.findall("`(.+?)`", code)}
        assert bool(code) == bool(own_tests)
        for name in re.findall("`(.+?)`", own_tests):
            assert f"def {name}(" in tests
    assert len(cited) > 10
    assert named == cited


def test_no_code_compares_the_name_of_a_design_or_a_rule():
    own = {"design": "designs", "method": "seats"}
    found = [
        f"{path.name}: {ast.unparse(node)}"
        for path in [*PACKAGE.glob("core/**/*.py"), *PACKAGE.glob("census/**/*.py")]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Compare) and isinstance(node.left, ast.Attribute)
        if node.left.attr in own and own[node.left.attr] not in path.parts
    ]
    assert found == []


def test_no_two_files_import_each_other():
    """Imports for type checkers count too. A package's front page may name its own contents."""
    imports = set()
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names = node.module, *(f"{node.module}.{one.name}" for one in node.names)
                imports |= {(module, name) for name in names}
    assert len(imports) > 1_000
    assert {pair for pair in imports if pair[::-1] in imports} == set()


def test_only_the_choice_of_a_test_reads_its_name():
    readers = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.glob("census/**/*.py")
        if re.search(
            r'[\[(]\S*\.district_test|== "joint"|isinstance\(.*Joint', path.read_text("utf-8")
        )
    }
    assert readers == {"census/sample/designs/design.py"}
