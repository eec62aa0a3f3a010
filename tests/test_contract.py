"""The promises: the public names, the stored formats, and docs that are true."""

import doctest
import importlib
import inspect
import re
import shutil

import pandas as pd
import pytest

import eigentape
from eigentape.config import document
from eigentape.config.model import TopLevel, from_document, load_config
from eigentape.config.plugins import registered
from eigentape.engine.broker.terms import Terms
from eigentape.engine.plugin import parameter_model
from eigentape.feeds.outside.options import InputOptions, UniverseOptions
from eigentape.report.rebuild import rebuild
from fuzzing import TARGETS, faults
from helpers import ROOT, trade

PUBLIC = {
    "eigentape": "Bars CompiledStrategy Context CostModel Feed Fill InputError Order Position Result Strategy VendorFeed check load run sweep",
    "eigentape.testing": "simulate",
    "eigentape.strategies": "AicaSvr Blend BuyAndHold Covariance FixedWeights GaussBayes IcaCcaSvr Indicators MicaSvr MinVariance MovingAverage PcaHmm ReducedDimension RiskEstimate RiskModel RiskParity RollingCovariance RollingMean Unconditional",
    "eigentape.feeds": "",
    "eigentape.engine": "",
}
MEMBERS = {
    "Bars": "adjusted close dividend high low open split symbols time volume",
    "CompiledStrategy": "bars check_parameters horizon in_shares on_bars on_fill on_start on_stop state step warmup",
    "Context": "bars bars_held begins cancel cash ends entry_prices equity forecast forecast_volatility frame history listed order orders position positions record rng target_shares target_weights universe weights",
    "CostModel": "check_parameters commission slippage",
    "Feed": "calendar check_parameters first_live_bar live status",
    "Result": "equity exposure fills forecasts holdings ledger orders positions returns series table trades",
    "Strategy": "bars check_parameters on_bars on_fill on_start on_stop warmup",
    "VendorFeed": "cache calendar check_parameters delay end fetch first_live_bar grace live poll start status timeframe",
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DOCS = "\n".join(page.read_text("utf-8") for page in PAGES)
STORED = ROOT / "tests" / "stored" / "format-1"


def test_the_public_names_are_these_and_are_documented():
    for name, names in PUBLIC.items():
        module = importlib.import_module(name)
        assert sorted(module.__all__) == names.split()
        assert all(inspect.getdoc(getattr(module, each)) and each in DOCS for each in names.split())
    for name, members in MEMBERS.items():
        assert [m for m in dir(getattr(eigentape, name)) if m[0] != "_"] == members.split()
        assert [m for m in members.split() if not re.search(rf"[`.]{m}\b", DOCS)] == []


def test_every_config_key_is_documented():
    points = [*registered(eigentape.Strategy).values(), *registered(eigentape.Feed).values()]
    models = [
        Terms,
        TopLevel,
        parameter_model(InputOptions),
        parameter_model(UniverseOptions),
        *(parameter_model(p.load()) for p in points if p.module.startswith("eigentape.")),
    ]
    assert {
        key for model in models for key in model.model_fields if f"`{key}`" not in DOCS
    } == set()


def test_a_run_folder_of_format_1_opens(tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    result = eigentape.load(folder)
    assert result.equity.iloc[-1].tolist() == result.table["final_equity"].tolist()
    assert (len(result.fills), len(result.forecasts)) == (result.table["fills"].sum(), 136)
    assert "restless" in rebuild(folder).read_text("utf-8")
    load_config(STORED / "config.yaml")


def test_a_sweep_folder_of_format_1_opens(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    assert "4 trials" in rebuild(folder).read_text("utf-8")


def test_a_paper_journal_of_format_1_can_be_amended(tmp_path):
    (tmp_path / "account").mkdir()
    shutil.copy(STORED / "journal.sqlite", tmp_path / "account")
    config = load_config(
        STORED / "config.yaml", ["strategies.ma.slow=8", "broker.commission_bps=9"]
    )
    result = trade(config, tmp_path / "account", once=True, amend=True)
    expected = eigentape.load(STORED / "run").equity
    assert not any("otherwise" in warning for warning in result.summary["warnings"])
    recorded = len(expected) - (36 - 22)
    pd.testing.assert_frame_equal(result.equity[:recorded], expected[:recorded])
    assert result.equity["ma"].iloc[-1] != expected["ma"].iloc[-1]


def test_a_paper_journal_of_format_1_resumes_as_if_it_had_never_stopped(tmp_path):
    (tmp_path / "account").mkdir()
    shutil.copy(STORED / "journal.sqlite", tmp_path / "account")
    result = trade(load_config(STORED / "config.yaml"), tmp_path / "account", once=True)
    expected = eigentape.load(STORED / "run")
    assert not any("otherwise" in warning for warning in result.summary["warnings"])
    for name in ("fills", "equity", "orders"):
        pd.testing.assert_frame_equal(
            getattr(result, name), getattr(expected, name), check_dtype=False
        )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text("utf-8")],
    ids=lambda page: page.name,
)
def test_the_python_in_the_docs_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(code, names)
    assert len(names) > 2


def test_the_yaml_in_the_docs_is_valid_and_their_links_lead_somewhere():
    for text in re.findall(r"```yaml\n(.*?)```", DOCS, re.DOTALL):
        parsed = document.parse(text, "docs")
        parsed.values = {"feed": "synthetic"} | parsed.values
        from_document(parsed, ROOT / "eigentape" / "cli" / "starter")
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), link


@pytest.mark.parametrize(
    "module",
    [
        "engine.bars",
        "strategies.online.covariance",
        "strategies.online.means",
        "strategies.online.risk",
        "testing",
    ],
)
def test_docstrings_run(module):
    failed, tried = doctest.testmod(importlib.import_module(f"eigentape.{module}"))
    assert (failed, tried > 0) == (0, True)


@pytest.mark.parametrize("target", TARGETS)
def test_damaged_input_gives_data_or_a_clear_error(target):
    assert [fault for fault in faults(target, range(400)) if fault] == []
