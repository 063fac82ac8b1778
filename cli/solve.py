"""The command `stockgym solve`: a bracket on the optimum."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from stockgym.cli.flags import AsJson, Imports, Options, Scenario, Settings
from stockgym.cli.output import announcing_compilation, note, print_json, title
from stockgym.formats.pairs import parse_pairs
from stockgym.formats.printing import bracket
from stockgym.scenarios import scenario

if TYPE_CHECKING:
    from stockgym.exact import Solution
    from stockgym.models import Model


def command(
    source: Scenario,
    method: Annotated[str, Option(metavar="NAME", help="A method from `stockgym list`.")] = "bracket",
    gap: Annotated[float, Option(help="Stop at this relative width.")] = 1e-4,
    seconds: Annotated[float, Option(help="Stop after this long, with a wider bracket.")] = 60,
    settings: Settings = None,
    options: Options = None,
    as_json: AsJson = False,
    imports: Imports = None,
) -> None:
    """Bracket a scenario's optimum."""
    model = scenario(source, **parse_pairs(settings or []))
    from stockgym.exact.methods import Limits, choose_method

    solver = choose_method(model, method, parse_pairs(options or []))
    limits = Limits(gap=gap, seconds=seconds)
    with announcing_compilation():
        best = solver.run(model, limits)
    if best.stopped:
        note(f"Stopped at {best.stopped}. What it proves about the optimum still holds.")
    if best.confidence:
        note(f"The bracket rests on a simulation, and holds with {best.confidence:.1%} confidence.")
    if best.remark:
        note(best.remark)
    if as_json:
        print_json(_as_json(model, best))
    else:
        _print_solution(model, method, best)


def _as_json(model: "Model", best: "Solution") -> dict[str, Any]:
    content: dict[str, Any] = {"sense": model.sense, "lower": best.lower, "upper": best.upper, "seconds": best.seconds}
    if best.plan is not None:
        content["plan"] = best.plan
    if best.value is not None:
        content["value"] = best.value
    return content | {"stopped": best.stopped, "confidence": best.confidence}


def _print_solution(model: "Model", method: str, best: "Solution") -> None:
    print(title(model))
    if best.value is not None:
        hedge = ""
        if best.stopped:
            hedge = "at least " if model.sense == "profit" else "at most "
        print(f"{method} {model.sense}: {hedge}{best.value:z.6f}")
    width = "" if best.width is None else f", a relative width of {best.width:.1e}"
    print(f"optimal {model.sense}: {bracket(best.lower, best.upper)}{width}, in {best.seconds:.2f} s")
    for period, step in enumerate(best.plan or (), 1):
        stops = [f"{load:.2f} to {customer}" for customer, load in zip(step["tour"], step["loads"], strict=True)]
        print(f"period {period}: {', '.join(stops) or 'no tour'}")
