"""`stockgym solve`"""

from typing import Annotated

from typer import Option

from stockgym.cli.flags import AsJson, Imports, Options, Scenario, Settings
from stockgym.cli.output import announcing_compilation, note, print_json, title
from stockgym.formats.pairs import parse_pairs
from stockgym.formats.printing import bracket
from stockgym.scenarios import scenario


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

    solver, limits = choose_method(model, method, parse_pairs(options or [])), Limits(gap=gap, seconds=seconds)
    with announcing_compilation():
        best = solver.run(model, limits)
    if best.stopped:
        note(f"Stopped at {best.stopped}. What it proves about the optimum still holds.")
    if best.confidence:
        note(f"The bracket rests on a simulation, and holds with {best.confidence:.1%} confidence.")
    if best.remark:
        note(best.remark)
    if as_json:
        keys: dict[str, object] = {
            "sense": model.sense,
            "lower": best.lower,
            "upper": best.upper,
            "seconds": best.seconds,
        }
        keys |= {} if best.plan is None else {"plan": best.plan}
        print_json(
            keys
            | ({} if best.value is None else {"value": best.value})
            | {"stopped": best.stopped, "confidence": best.confidence}
        )
        return
    print(title(model))
    if best.value is not None:
        hedge = "" if not best.stopped else "at least " if model.sense == "profit" else "at most "
        print(f"{method} {model.sense}: {hedge}{best.value:z.6f}")
    width = "" if best.width is None else f", a relative width of {best.width:.1e}"
    print(f"optimal {model.sense}: {bracket(best.lower, best.upper)}{width}, in {best.seconds:.2f} s")
    for period, step in enumerate(best.plan or (), 1):
        stops = [f"{load:.2f} to {customer}" for customer, load in zip(step["tour"], step["loads"], strict=True)]
        print(f"period {period}: {', '.join(stops) or 'no tour'}")
