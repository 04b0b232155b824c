"""Each feature of the PRISM language, on a model whose answer can be worked out by hand."""

from math import exp

import pytest
from pytest import approx

import rarecli
from rarecli.questions.building import build_problem


def module(body, kind="dtmc", before=""):
    return f"{kind}\n{before}\nmodule m\n{body}\nendmodule\n"


def test_rates_multiply_under_synchronisation_and_a_missing_rate_is_1(files):
    model = """ctmc
    module a x: [0..1]; [go] x=0 -> 2: (x'=1); endmodule
    module b y: [0..2]; [go] y=0 -> 0.5: (y'=1) + 1.5: (y'=2); endmodule
    module c z: bool; [go] true -> (z'=true); endmodule"""
    assert files.value(model, "P=? [ F<=0.1 x=1 & y=2 & z ]") == approx(0.75 * (1 - exp(-0.4)))


def test_an_action_waits_for_every_module_that_has_it(files):
    model = """ctmc
    module a x: [0..1]; [go] true -> 3: (x'=1); endmodule
    module b y: [0..1]; [] y=0 -> 2: (y'=1); [go] y=1 -> true; endmodule"""
    assert files.value(model, "P=? [ F<=1 x=1 ]") == approx(1 - 3 * exp(-2) + 2 * exp(-3))


def test_overlapping_commands_race_in_continuous_time(files):
    body = "x: [0..2]; [] x=0 -> 1: (x'=1); [] x=0 -> 1: (x'=1); [] x<1 -> 3: (x'=2);"
    assert files.value(module(body, "ctmc"), "P=? [ F x=1 ]") == approx(2 / 5)


def test_overlapping_commands_are_chosen_evenly_in_discrete_time(files):
    model = """dtmc
    module a x: [0..3]; [] x=0 -> 0.2: (x'=1) + 0.8: (x'=3); [go] x=0 -> (x'=2); endmodule
    module b y: [0..2]; [go] y=0 -> (y'=1); [go] y<=x -> (y'=2); [] y>0 -> true; endmodule"""
    assert files.value(model, "P=? [ X x=1 ]") == approx(0.2 / 3)
    assert files.value(model, "P=? [ X y=2 ]") == approx(1 / 3)


def test_a_command_that_changes_nothing_takes_its_share_of_the_steps(files):
    model = module("x: [0..1]; [] x=0 -> (x'=1); [] true -> true;")
    assert files.value(model, "T=? [ F x=1 ]") == approx(2)


@pytest.mark.parametrize("kind", ["dtmc", "ctmc", "probabilistic", "stochastic"])
def test_a_deadlock_state_is_absorbing(files, kind):
    model = module("x: [0..2]; [] x=0 -> 0.25: (x'=1) + 0.75: (x'=2); [] x=2 -> true;", kind)
    assert files.value(model, "S=? [ x=1 ]") == approx(0.25)
    assert files.value(model, 'P=? [ F "deadlock" ]') == approx(0.25)
    assert files.value(model, "P=? [ F[50,50] x=1 ]") == approx(0.25)


def test_the_assignments_of_an_update_are_simultaneous(files):
    model = module("x: [0..5] init 1; y: [0..5] init 4; [] x<y -> (x'=y) & (y'=x);")
    assert files.value(model, "P=? [ X x=4 & y=1 ]") == 1


def test_a_global_is_set_by_any_module(files):
    model = """ctmc global g: [0..2];
    module a [] g=0 -> 1: (g'=1); endmodule
    module b [] g=0 -> 3: (g'=2); endmodule"""
    assert files.value(model, "P=? [ F g=2 ]") == approx(0.75)


def test_an_integer_may_have_no_bounds(files):
    model = module("n: int init -2; [] true -> 2: (n'=n+1);", "ctmc")
    assert files.value(model, "P=? [ F<=1 n=0 ]") == approx(1 - 3 * exp(-2))


def test_a_renaming_swaps_variables_actions_and_constants_even_inside_a_formula(files):
    model = """ctmc const double slow = 1; const double fast = 4;
    formula free = x=0 & y=0; formula mine = x=1;
    module a x: [0..2]; [one] free -> slow: (x'=1); [] mine -> 1: (x'=2); endmodule
    module b = a [x=y, y=x, slow=fast, one=two] endmodule"""
    assert files.value(model, "P=? [ F y=2 ]") == approx(0.8)


@pytest.mark.parametrize(
    "before",
    [
        "formula fast = 1; formula slow = 0.001;",
        "formula fast = 1; const double slow = 0.001;",
        "const fast = 1; formula slow = 0.001;",
        "formula fast = 1; formula slow = 0.001 + y;",
    ],
)
def test_a_renaming_may_replace_a_formula(files, before):
    model = module("x: [0..1]; [] x=0 -> fast: (x'=1);", "ctmc", before)
    model += "module n = m [x=y, fast=slow] endmodule"
    assert files.value(model, "P=? [ F<=1 y=1 ]") == approx(1 - exp(-0.001))


def test_declarations_may_come_in_any_order(files):
    model = module("x: [low..low+1]; [] ready -> p: (x'=x+1) + 1-p: true;")
    model += "formula ready = x=low; const double p = 1/q; const q = low+1; const int low = 3;"
    assert files.value(model, "P=? [ X x=4 ]") == approx(0.25)


def test_one_state_may_be_given_by_init(files):
    model = module("x: [0..9]; b: bool; [] b -> (x'=x-1) & (b'=false);") + "init x=7 & b endinit"
    assert files.value(model, 'P=? [ X x=6 & !"init" ]') == 1


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("x/2", 3.5),
        ("22/x/2", 11 / 7),
        ("x-2-1", 4),
        ("1+x*2", 15),
        ("-x+10", 3),
        ("min(9, x, 8) + max(1, 2, x)", 14),
        ("min(x) + max(2) + func(max, 1)", 10),
        ("floor(-x/2) + 10*ceil(x/2)", 36),
        ("round(x/2) + 10*round(-x/2)", -26),
        ("pow(x, 2) + pow(x+2, 0.5) + 2^x", 180),
        ("mod(x, 4) + 10*mod(-x, 4)", 13),
        ("log(x+1, 2)", 3),
        ("func(floor, x/2) + func(max, x, 1)", 10),
        ("x>9 ? 1 : x>5 ? 2 : 3", 2),
        ("!x=3 & x=7 ? 1 : 2", 1),
        ("x=7 | x=1 & false ? 1 : 2", 1),
        ("(x=1 => false) & !(x=7 => x=1) ? 1 : 2", 1),
        ("(x=1 <=> x=2) & (x>1) != (x>8) ? 1 : 2", 1),
        ("floor(x*0.1*10) + .5 + 1e1", 17.5),
    ],
)
def test_an_expression_means_what_the_manual_says(files, formula, value):
    model = module("x: [-9..9]; [] x=-9 -> (x'=7);") + f"rewards true: {formula}; endrewards"
    assert files.value(model, "R=? [ I=1 ]") == approx(value)


WAIT = module("x: [0..1]; [] x=0 & on -> t: (x'=1);", "ctmc", "const double t; const bool on=true;")


def test_a_parameter_gives_an_open_constant_even_t_and_overrides_another(files):
    assert files.value(WAIT, "P=? [ F<=t x=1 ]", {"t": 0.5}) == approx(1 - exp(-0.25))
    assert files.value(WAIT, "P=? [ F<=t x=1 ]", {"t": 0.5, "on": False}) == 0


def test_a_constant_can_be_swept_and_found(files):
    rows = rarecli.exact(files.load(WAIT, "P=? [ F<=1 x=1 ]", {"sweep": {"t": [1, 2]}})).rows
    assert [row.estimate for row in rows] == approx([1 - exp(-1), 1 - exp(-2)])
    find = {"parameter": "t", "probability": 1 - exp(-0.3), "between": [0.01, 2.5]}
    row = files.row(WAIT, "P=? [ F<=1 x=1 ]", {"t": 1, "find": find})
    assert row.found.value == approx(0.3, rel=1e-4)


def test_an_event_may_name_variables_formulas_and_labels(files):
    before = 'formula twice = 2*x; label "top" = x=2; label "twice" = x=1; const k = 3;'
    model = module("x: [0..3]; [] x=0 -> 0.1: (x'=1) + 0.3: (x'=2) + 0.6: (x'=3);", "dtmc", before)
    event = {"target": "top or label_twice", "value": "twice + k * x"}
    assert files.value(model, event) == approx(0.1 * 5 + 0.3 * 10)


def test_probabilities_that_nearly_sum_to_1_are_scaled(files):
    model = module("x: [0..3]; [] x=0 -> 0.333333: (x'=1) + 0.333333: (x'=2) + 0.333333: (x'=3);")
    assert files.value(model, "P=? [ X x=1 ]") == approx(1 / 3, rel=1e-12)


def test_combinations_that_exclude_each_other_are_not_written_out(files):
    first = "module m0 x0: [0..1]; [tick] g=0 -> (x0'=1); [tick] g=1 -> (x0'=0); endmodule\n"
    copies = "".join(f"module m{i} = m0 [x0=x{i}] endmodule\n" for i in range(1, 40))
    experiment = files.load(f"dtmc global g: [0..1];\n{first}{copies}", "P=? [ X x39=1 ]")
    assert len(build_problem(experiment.cases[0]).model.transitions) == 2


def test_commands_that_exclude_each_other_keep_plain_probabilities(files):
    guards = ["x<y & z=0", "x>=y & z=0", "z>0 & x*y=2", "z=1 & x*y!=2", "z=2 & !(x*y=2)"]
    body = "".join(
        f"[] {guard} -> 0.{i}: (x'=1) + 1-0.{i}: true;" for i, guard in enumerate(guards, 1)
    )
    experiment = files.load(module(f"x: [0..2]; y: [0..2]; z: [0..2]; {body}"), "P=? [ X x=1 ]")
    moves = build_problem(experiment.cases[0]).model.transitions
    assert [move.rate.constant for move in moves] == [0.1, 0.2, 0.3, 0.4, 0.5]


def test_a_condition_that_nested_formulas_repeat_exponentially_often_is_read(files):
    doubled = "".join(f"formula f{i + 1} = f{i} & f{i};" for i in range(60))
    model = module("x: [0..1]; [] f60 -> (x'=1);", before=f"formula f0 = x=0; {doubled}")
    assert files.value(model, "P=? [ X x=1 ]") == 1


@pytest.mark.parametrize("command", [rarecli.exact, lambda loaded: rarecli.run(loaded, workers=1)])
def test_a_variable_that_leaves_its_range_is_an_error(files, command):
    model = module("x: [0..3];\n[] true -> 0.5: (x'=x+2) + 0.5: true;")
    experiment = files.load(model, "P=? [ F<=9 x=3 ]", {"method": "monte_carlo"})
    message = "model.prism:5: at x = 2, x would become 4, outside its range of 0 to 3"
    with pytest.raises(rarecli.RunError, match=message):
        command(experiment)


@pytest.mark.parametrize(
    ("command", "kind", "message"),
    [
        ("[] x<2 -> (x'=x+1/2);", "ctmc", "x would become 0.5, which is not whole"),
        ("[] x<2 -> (x'=x+0.9999999);", "ctmc", "x would become 0.9999999, which is not whole"),
        ("[] x<2 -> 0.5-x: (x'=x+1);", "ctmc", "at x = 1, the rate is -0.5"),
        ("[] x<2 -> x/x: (x'=x+1);", "ctmc", "not a number"),
        ("[] x<2 -> 1-x/4: (x'=x+1);", "dtmc", "at x = 1, the probabilities sum to 0.75"),
    ],
)
def test_a_fault_in_a_state_names_its_command(files, command, kind, message):
    model = module(f"x: [0..3];\n{command}", kind)
    complaint = files.complaint(model, "P=? [ F x=3 ]", kind=rarecli.RunError)
    assert complaint.startswith("model.prism:5: ") and message in complaint


@pytest.mark.parametrize("solve", [rarecli.exact, lambda loaded: rarecli.run(loaded, workers=1)])
@pytest.mark.parametrize(
    "command",
    [
        "[] x=0 -> (x'=1-mod(3, x-3));",
        "[] x=0 & mod(7, x)=1 -> (x'=1);",
        "[] x=0 & mod(7, 0)=1 -> (x'=1);",
        "[] x=0 & 0*mod(7, -3)=0 -> (x'=1);",
    ],
)
def test_mod_needs_a_positive_divisor(files, command, solve):
    model = module(f"x: [0..2];\n{command}\n[] x=0 -> (x'=2);")
    experiment = files.load(model, "P=? [ F<=5 x=1 ]", {"method": "monte_carlo"})
    with pytest.raises(rarecli.RunError, match=r"model.prism:5: at x = 0, .* divisor 0, or PRISM"):
        solve(experiment)


def test_mod_in_a_property_needs_a_positive_divisor(files):
    model = module("x: [0..1]; [] x=0 -> (x'=1);")
    assert "not a number" in files.complaint(
        model, "P=? [ F mod(x, 0)=1 ]", kind=rarecli.RarecliError
    )


def test_a_divisor_counts_only_where_mod_is_evaluated(files):
    body = "x: [0..3]; [] x=0 -> (x'=n>0 ? mod(7, n) : 2); [] x>0 & mod(7, x)=1 -> (x'=mod(7, x));"
    assert files.value(module(body, before="const n = 0;"), "P=? [ F=2 x=1 ]") == 1


PLAIN = "x: [0..3];\n[] x<3 -> (x'=x+1);"


@pytest.mark.parametrize(
    ("model", "line", "message"),
    [
        (module(PLAIN, "mdp"), 1, 'the model type "mdp" is not supported'),
        (module(PLAIN, "// a comment\nma"), 2, 'the model type "ma" is not supported'),
        (module("c: clock; invariant c<=2 endinvariant", "pta"), 1, '"pta" is not supported'),
        (module(PLAIN, ""), 1, "is an MDP, which is not supported"),
        (module(PLAIN, "dtcm"), 1, 'Did you mean "dtmc"?'),
        (module(PLAIN) + "init true endinit", 7, "several initial states are not supported"),
        (module(PLAIN) + "init x<2 endinit", 7, "several initial states are not supported"),
        (module(PLAIN) + "init x>5 endinit", 7, "no state meets this condition"),
        (module(PLAIN) + "system m endsystem", 7, "system … endsystem is not supported"),
        (module("x: [0..1];\n[] x=0 -> [0.4,0.6]: (x'=1);"), 5, "an interval of probabilities"),
        (module("x: clock;"), 4, "a variable of type clock is not supported"),
        (module("x: double;"), 4, "a variable of type double is not supported"),
        (module("x: [0..N];", before="const int N;"), 2, 'constant "N" has no value'),
        (module("x: [0..N];", before="const int N = 1.5;"), 2, "must be a whole number"),
        (module("x: [0..N];", before="const int N = 2.0000001;"), 2, "number, not 2.0000001."),
        (module("x: [0..1000001] init 1000002;"), 4, "at 1000002, outside of 0 to 1000001"),
        (module("x: [0..3] init 4;"), 4, "x starts at 4, outside of 0 to 3"),
        (module("x: [3..0];"), 4, "is empty"),
        (module("x: [0..3];\n[] y=0 -> true;"), 5, 'unknown name "y"'),
        (module("x: [0..3];\n[] x -> true;"), 5, "expected a condition, found a number"),
        (module("x: [0..3];\n[] true -> (x'=true);"), 5, "expected a number, found a condition"),
        (module("x: [0..3];\n[] true -> (x'=1) & (x'=2);"), 5, "x is assigned twice"),
        (module("x: [0..3];\n[] true -> 0.5: (x'=1);"), 5, "the probabilities sum to 0.5"),
        (module("x: [0..3];\n[] true -> (x'=sin(x));"), 5, "The functions are min, max"),
        (module("x: [0..3]\n[] true -> true;"), 5, 'Expected ";"'),
        (module("x: [0..3];\nx: bool;"), 5, '"x" is declared twice'),
        (module("x: [0..3];\n[] f>0 -> true;", before="formula f = f+1;"), 2, "defined by itself"),
        (module(PLAIN) + "module n [] true -> (x'=0); endmodule", 7, "x, which belongs to m"),
        (module(PLAIN) + "module n = m [y=z] endmodule", 7, "must also rename x"),
        (module(PLAIN) + "module n = m [x=y, xx=z] endmodule", 7, 'no "xx" to rename. Did you'),
        (
            module("x: [0..3];\n[] g -> true;", before="formula f = x=0; formula g = !f;")
            + "module n = m [x=y, f=g] endmodule",
            7,
            'the formula "f" cannot be renamed, as m reads it through another',
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_cannot_be_read_is_named_with_its_line(files, model, line, message):
    complaint = files.complaint(model, "P=? [ F x=3 ]")
    assert complaint.startswith(f"model.prism:{line}: ") and message in complaint


def test_a_synchronisation_of_millions_is_refused_before_it_is_written_out(files):
    first = "module m0 x0: [0..1];\n[tick] true -> 0.5: (x0'=0) + 0.5: (x0'=1); endmodule\n"
    copies = "".join(f"module m{i} = m0 [x0=x{i}] endmodule\n" for i in range(1, 40))
    complaint = files.complaint(f"dtmc\n{first}{copies}", "P=? [ X x1=1 ]")
    assert complaint.startswith('model.prism:3: with "tick" written out, the model has over')


REPAIR = module("x: [0..1]; [fail] x=0 -> 1: (x'=1); [mend] x=1 -> 3: (x'=0);", "ctmc")


def test_a_reward_needs_an_action_of_the_model_which_may_come_from_a_renaming(files):
    model = REPAIR + "module n = m [x=y, fail=break, mend=fix] endmodule\n"
    model += 'rewards "typo" [mnd] true: 1; endrewards rewards "fixes" [fix] true: 1; endrewards'
    complaint = files.complaint(model, 'R{"typo"}=? [ S ]')
    assert complaint == 'model.prism:7: there is no action "mnd". Did you mean "mend"?'
    assert files.value(model, 'R{"fixes"}=? [ S ]') == approx(0.75)


def test_rewards_that_share_a_name_are_refused(files):
    model = REPAIR + 'rewards "r" true: 1; endrewards rewards "r" true: 2; endrewards'
    assert 'two reward structures are named "r"' in files.complaint(model, 'R{"r"}=? [ S ]')


def test_a_mistyped_constant_is_not_ignored(files):
    complaint = files.complaint(WAIT, "P=? [ F x=1 ]", {"t": 1, "onn": 0})
    assert 'no constant "onn". Did you mean "on"?' in complaint
