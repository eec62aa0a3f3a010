"""What each command prints when it is done."""

from pathlib import Path

from eigentape.audit.lines import CheckLine
from eigentape.report import formats, terminal
from eigentape.report.page import Notes, Page
from eigentape.results.folder import LOG
from eigentape.results.records import RunRecords


def show_run(run: RunRecords, out: Path) -> list[str]:
    """Returns the failures."""
    summary = run.summary
    sheets = formats.comparison(summary) if summary["trade_from"] else []
    sheets += formats.holdings(run) if summary["kind"] == "paper" else []
    terminal.say(f"{formats.span_text(summary)}\n")
    terminal.show(sheets, summary["notices"], summary["warnings"])
    terminal.say(f"Report: {out / 'report.html'}")
    debugger = "; --pdb opens the debugger there" * (summary["kind"] == "run")
    return [f"{text}\nIts traceback is in {out / LOG}{debugger}." for text in run.failures()]


def show_page(page: Page, out: Path) -> None:
    terminal.say(f"{page.title}: {page.subtitle}\n")
    terminal.show(page.blocks(formats.TextTable))
    for notes in page.blocks(Notes):
        for line in notes.lines:
            terminal.say(line, {"plain": "dim", "warning": "yellow"}.get(notes.tone, ""))
    terminal.say(f"Report: {out / 'report.html'}")


def show_findings(findings: dict[str, list[CheckLine]]) -> list[str]:
    """Returns the failures."""
    for name, found in findings.items():
        terminal.say(name, "bold")
        for finding in found:
            style = {"pass": "green", "FAIL": "red"}.get(finding.verdict, "")
            terminal.say(f"  {finding.verdict:<5}{finding.test}: {finding.detail}", style)
    failed = [name for name, found in findings.items() if any(f.verdict == "FAIL" for f in found)]
    return [f"{name} failed the check" for name in failed]
