"""`stockgym explain`"""

from stockgym.cli.flags import AsJson, Scenario, Settings
from stockgym.cli.output import announcing_compilation, note_wide_bracket, print_json, print_scores
from stockgym.formats.scenario_file import parse_pairs
from stockgym.scenarios import scenario


def command(source: Scenario, settings: Settings = None, as_json: AsJson = False) -> None:
    """Show what the usual rules lose, and what better information is worth."""
    model = scenario(source, **parse_pairs(settings or []))
    from stockgym.lab.explanation import explain

    with announcing_compilation():
        found = explain(model)
    lower, upper, table = found.optimum.lower, found.optimum.upper, [row._asdict() for row in found.table]
    note_wide_bracket(model, lower, upper)
    if as_json:
        findings = {finding.name: finding.value for finding in found.findings}
        print_json({"sense": model.sense, "lower": lower, "upper": upper, "table": table, "findings": findings})
        return
    print_scores(model, lower, upper, table)
    if found.findings:
        print("", *(finding.text for finding in found.findings), sep="\n")
