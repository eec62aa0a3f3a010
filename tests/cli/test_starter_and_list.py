import json
import os
import shutil
import subprocess
import sys

import jsonschema
import pytest
import yaml

from eigentape import InputError
from eigentape.cli import catalogue
from eigentape.cli.new_project import write_starter
from eigentape.config.model import load_config
from helpers import ROOT, cli, free_port


def test_a_starter_project_runs_passes_its_test_and_is_not_overwritten(tmp_path):
    (tmp_path / "strategies").mkdir()  # the user's own package must not get in the way
    (tmp_path / "strategies" / "__init__.py").write_text("raise SystemExit('the wrong package')")
    assert cli("init", ".", cwd=tmp_path).returncode == 0
    assert "momentum" in cli("run", "config.yaml", cwd=tmp_path).stdout
    bare = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, env=bare, check=True)
    with pytest.raises(InputError, match="exists already"):
        write_starter(tmp_path)


def test_the_schema_accepts_every_example_and_rejects_a_mistyped_key():
    validator = jsonschema.Draft202012Validator(json.loads(catalogue.schema_text()))
    validator.check_schema(validator.schema)
    for file in [
        *(ROOT / "configs").iterdir(),
        ROOT / "eigentape" / "cli" / "starter" / "config.yaml",
    ]:
        validator.validate(json.loads(json.dumps(yaml.safe_load(file.read_text()), default=str)))
        load_config(file)
    for wrong in (
        {"strategies": [{"type": "rd", "fast": 1}]},
        {"broker": {"fill": "now"}},
        {"feed": {"type": "zmq", "path": "x"}},
    ):
        assert not validator.is_valid({"feed": "synthetic"} | wrong)


def test_a_third_party_package_is_found_by_its_entry_points(tmp_path, monkeypatch):
    source = shutil.copytree(ROOT / "examples" / "third_party", tmp_path / "source")
    install = "install", "-q", "--no-index", "--no-build-isolation", "--no-deps", "--target"
    subprocess.run([sys.executable, "-m", "pip", *install, tmp_path / "site", source], check=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), os.pathsep)
    listed = cli("list").stdout
    assert all(
        title in listed for title in ("strategy dip: Bids under", "feed zigzag", "max_condition")
    )
    (tmp_path / "c.yaml").write_text("feed: zigzag\nstrategies: [dip]\n")
    assert "100.0%" in cli("run", "c.yaml", cwd=tmp_path).stdout


def test_the_example_configs_for_publishing_and_paper_trading_work_together(scene):
    address = f"tcp://127.0.0.1:{free_port()}"
    scene.start("publish", ROOT / "configs" / "publish.yaml", "--bind", address)
    done = cli(
        "paper",
        ROOT / "configs" / "paper.yaml",
        "--out",
        scene.out,
        "--set",
        f"feed.address={address}",
    )
    assert done.returncode == 0 and "5 synthetic symbols" in done.stdout


def test_a_missing_extra_names_its_install_command(monkeypatch):
    import eigentape

    monkeypatch.setitem(sys.modules, "skfolio", None)
    with pytest.raises(InputError, match=r'pip install "\.\[sample\]"'):
        eigentape.run({"feed": "sample", "strategies": ["ma"]})
