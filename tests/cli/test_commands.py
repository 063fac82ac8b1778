import pytest

from stockgym.formats.printing import bracket


def test_list_names_what_there_is(cli):
    assert "stockgym/CensoredDemand-v0" in cli.text("list")
    names = {heading: [row["name"] for row in rows] for heading, rows in cli.json("list").items()}
    assert names["methods"] == [
        "bracket",
        "exact",
        "observed",
        "k-design",
        "gamma",
        "zero-memory",
        "switch-bounds",
        "cuts",
        "balance",
        "lagrangian",
        "hindsight",
        "extensive",
        "l-shaped",
    ]
    assert (names["agents"], len(names["studies"])) == (
        ["ppo", "rollout", "gradient", "a2c", "dqn", "sac", "recurrent-ppo", "maskable-ppo", "kleywegt"],
        9,
    )
    keys = cli.json("list", "censored")["keys"]
    assert {"name": "holding", "value": 1.0, "meaning": "The cost of a unit of opening stock."} in keys


def test_solve_prints_a_bracket(cli):
    result = cli.json("solve", "censored", "--gap", "1e-6")
    assert result.keys() == {"sense", "lower", "upper", "seconds", "stopped", "confidence"}
    assert 184.3218 < result["lower"] < result["upper"] < 184.3229
    assert "optimal profit: 184.3223 to 184.3224" in cli.text("solve", "censored", "--gap", "1e-8")


def test_other_methods_give_their_value_and_what_it_proves(cli, folder):
    (folder / "shop.toml").write_text('scenario = "censored"\npersistence = 0.6\nspread = 5')
    observed = cli.json("solve", "shop.toml", "--set", "holding=0.2", "--method", "observed")
    design = cli.json("solve", "shop.toml", "--set", "holding=0.2", "--method", "k-design", "--option", "k=1")
    assert (observed["lower"], design["upper"]) == (None, None)
    assert [observed["value"], observed["upper"]] == pytest.approx([176.477693] * 2, abs=1e-6)
    assert [design["value"], design["lower"]] == pytest.approx([170.445514] * 2, abs=1e-6)


def test_a_solve_that_is_cut_short_says_so(cli):
    status, _, err = cli.run("solve", "censored", "--seconds", "0")
    assert status == 0
    assert "Stopped at the time limit" in err


def test_a_printed_bracket_is_rounded_outwards():
    assert bracket(-1.00001, 2.00001) == "-1.0001 to 2.0001"
    assert bracket(1.99999, None) == "at least 1.9999"


def test_eval_scores_a_named_policy(cli):
    score = cli.json("eval", "censored", "--policy", "k-design", "--option", "k=1")
    assert score.keys() == {"sense", "value", "stderr", "lower", "upper", "gap", "episodes", "confidence"}
    assert (score["value"], score["stderr"]) == (pytest.approx(176.220810), 0)
    assert cli.json("eval", "--policy", "optimal", "--episodes", "100")["stderr"] > 0
    assert cli.json("eval", "--policy", "optimal", "--set", "price=1")["gap"] is None
    assert "exact" in cli.text("eval", "censored", "--policy", "sales-as-demand", "--set", "price=1")
    assert "censored observation=state" in cli.text("eval", "--policy", "observed")


@pytest.mark.parametrize("command", ["solve censored", "train", "eval censored --policy optimal"])
@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("holdng=1", "did you mean 'holding'"),
        ("holding=nan", "holding should be a finite number"),
        ("discount=1.5", "discount should be less than or equal to 1"),
        ("transition=[[0.5,0.4],[0,1]]", "row transition[0] sums to 0.9"),
        ("max_demand=1000000", "max_demand should be less than or equal to 100"),
        ("discount=0.999999", "past the limit of 0.99999"),
        ("source=1", "unknown key 'source'"),
        ("holding", "expected KEY=VALUE"),
    ],
)
def test_a_bad_key_gets_one_line_and_writes_nothing(cli, folder, command, setting, message):
    (line,) = cli.refusal(*command.split(), "--set", setting).splitlines()
    assert message in line
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve censord", "did you mean 'censored'"),
        ("solve shop.toml", "cannot read shop.toml"),
        ("solve censored --method kdesign", "did you mean 'k-design'"),
        ("solve censored --option k=2", "unknown option 'k'"),
        ("solve censored --method k-design --option k=-1", "k should be greater"),
        ("solve censored --gap nan", "gap should be a finite number"),
        ("solve censored --seconds -1", "seconds should be greater"),
        ("solve censored --gap small", "--gap"),
        ("train --agent td3", "unknown agent 'td3'; choose from"),
        ("train --agent sac", "sac needs continuous actions"),
        ("train --steps 0", "steps should be greater"),
        ("train --seed -1", "seed should be greater"),
        ("train --option name=1", "unknown option 'name'"),
        ("train --resume", "no unfinished run"),
        ("train --resume --out absent", "absent is not a run folder"),
        ("eval", "there is no run"),
        ("eval censored", "add --policy"),
        ("eval absent", "absent is not a run folder"),
        ("eval censored --policy optimum", "did you mean 'optimal'"),
        ("eval censored --policy optimal --option k=1", "unknown option 'k'"),
        ("eval censored --policy coc", "coc needs a scenario with noisy counts"),
        ("eval counts --policy myopic", "needs a scenario in which the stock is seen"),
        ("eval counts --policy k-design", "selling out hides demand"),
        ("eval counts --policy coc --option offset=0.5", "offset should be a whole number"),
        ("solve counts --method switch-bounds", "needs the two-item scenario"),
        ("solve two-item --method zero-memory", "noisy counts"),
        ("solve censored --method k-design --option form=history", "'histories'"),
        ("solve direct-1 --method gamma", "needs a scenario with tables"),
        ("solve direct-1 --method observed", "needs a scenario with tables"),
        ("solve censored --method lagrangian", "needs a direct-delivery scenario"),
        ("solve censored --method exact", "has a hidden state"),
        ("solve direct-6 --set copies=3 --method exact", "use --method bracket"),
        ("export direct-1 out.pomdp", "a .pomdp file needs"),
        ("eval direct-1 --policy coc", "noisy counts"),
        ("eval censored --policy kleywegt", "needs a direct-delivery scenario"),
        ("eval direct-1 --policy kleywegt --option weights=tdl", "'td', 'bellman' or 'lstd'"),
        ("train counts --agent maskable-ppo", "no action to mask"),
        ("train direct-6 --set copies=2000", "give n_envs * n_steps at most"),
        ("train direct-8 --option joint_actions=true", "too many whole actions"),
        ("eval censored --policy reorder", "needs a scenario with tours"),
        ("eval transship --policy lookahead", "needs the tours scenario"),
        ("eval transship --policy reorder --option point=mean", "needs past demand"),
        ("eval tours --policy reorder --option point=mean --option fraction=0.5", "applies only with point=fraction"),
        ("eval tours --policy fixed --option priority=first", "'bof', 'lsf' or 'eqd'"),
        ("solve tours --method l-shaped", "needs the transship scenario"),
        ("solve transship --set customers=200 --set scenarios=9", "give fewer customers"),
        ("solve transship --set vehicle_capacity=0 --set transshipment=false", "infeasible"),
        ("study roldan", "needs --data"),
        ("study ortiz-5 --data .", "unknown option 'data'"),
        ("study ortiz-3", "did you mean 'ortiz-3.7'"),
        ("explain count", "did you mean 'counts'"),
        ("eval censored --policy optimal --episodes 0", "episodes should be greater"),
    ],
)
def test_other_bad_input_is_refused_and_writes_nothing(cli, folder, command, message):
    assert message in cli.refusal(*command.split())
    assert not list(folder.iterdir())
