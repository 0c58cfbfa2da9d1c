"""An installed copy runs the bare command, in a fresh environment outside the checkout."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT


def call(*arguments, cwd):
    # uv reads neither pip's certificates nor its index, so it is given the system's trust store.
    environment = {"UV_NATIVE_TLS": "1"} | os.environ
    ran = subprocess.run(
        list(map(str, arguments)),
        cwd=cwd,
        capture_output=True,
        encoding="utf-8",
        env=environment,
        check=False,
    )
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_install(tmp_path, source):
    if subprocess.run([sys.executable, "-m", "uv", "--version"], check=False).returncode:
        pytest.skip("uv does not start here, as under Wine")
    if source == "wheel":
        call(
            sys.executable,
            "-m",
            "build",
            "--installer",
            "uv",
            "--outdir",
            tmp_path,
            ROOT,
            cwd=tmp_path,
        )
        requirement = next(tmp_path.glob("*.whl"))
    elif shutil.which("git") and (ROOT / ".git").exists():
        requirement = f"census-rla @ git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    call(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    call(sys.executable, "-m", "uv", "pip", "install", "--python", "env", requirement, cwd=tmp_path)

    printed = call(
        scripts / "census-rla",
        "report",
        "--gmax",
        15,
        "--out",
        "r.html",
        "--out",
        "r.xlsx",
        cwd=tmp_path,
    )
    assert printed.startswith("Synthetic Cyprus example")
    assert "all 56 seats" in printed
    call(scripts / "census-rla", "example", "election", cwd=tmp_path)
    (installed,) = (tmp_path / "env").glob("**/census_rla/_data/examples")
    shipped = {path.relative_to(installed) for path in installed.glob("*/*.*")}
    assert shipped == {path.relative_to(ROOT / "examples") for path in ROOT.glob("examples/*/*.*")}
    assert (tmp_path / "election" / "count.py").is_file()
    probe = (
        "from importlib.util import find_spec as f; print(f('sql'), f('schemas'), "
        "f('census_rla').origin)"
    )
    assert call(scripts / "python", "-c", probe, cwd=tmp_path).startswith(f"None None {tmp_path}")
