"""The command `stockgym explain`: what rules lose, and what information is worth."""

from stockgym.cli.flags import AsJson, Imports, Scenario, Settings
from stockgym.cli.output import announcing_compilation, note_wide_bracket, print_json, print_scores
from stockgym.formats.pairs import parse_pairs
from stockgym.scenarios import scenario


def command(
    source: Scenario,
    settings: Settings = None,
    as_json: AsJson = False,
    imports: Imports = None,
) -> None:
    """Show what the usual rules lose, and what better information is worth."""
    model = scenario(source, **parse_pairs(settings or []))
    from stockgym.lab.explanation import explain

    with announcing_compilation():
        found = explain(model)
    best = found.bracket or found.optimum
    table = [row._asdict() for row in found.table]
    optimum = {"sense": model.sense, "lower": best.lower, "upper": best.upper, "confidence": best.confidence}
    note_wide_bracket(model, best.lower, best.upper)
    if as_json:
        findings = {finding.name: finding.value for finding in found.findings}
        print_json(optimum | {"table": table, "findings": findings})
        return
    print_scores(model, optimum, table)
    if found.findings:
        print("", *(finding.text for finding in found.findings), sep="\n")
