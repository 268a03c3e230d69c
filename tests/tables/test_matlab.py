"""The statements of a case. GNU Octave 10.3 gave the same value for each program in `WORKED`."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.tables.matlab import statements
from gridparley.tables.matlab.syntax import parse
from gridparley.tables.matlab.tokens import RefusalError

A = "a = [1 2 3; 4 5 6];\n"
WORKED = {
    "x = [1 -2, 3 - 4, 5-6 +7 + 8]": [[1, -2, -1, -1, 15]],
    "x = [50/4 -2^2 2^-1 2^3^2 (1 -2) .5 1.e1 1./4]": [[12.5, -4, 0.5, 64, -1, 0.5, 10, 0.25]],
    "x = [1 2 ... 3\n 4 % 5\n 6,7,8;;]": [[1, 2, 4], [6, 7, 8]],
    "x = 1:2+1": [[1, 2, 3]],
    "x = numel(0:0.1:0.3)": [[4]],
    "x = [5:-2:1 ~0 ~2 1<2]": [[5, 3, 1, 1, 0, 1]],
    A + "x = [a(1,:)' a(2,:)']": [[1, 4], [2, 5], [3, 6]],
    A + "x = [a(end) a(end, 1) a(3) a(1, end-1) a(a(1, end))]": [[6, 4, 2, 2, 2]],
    A + "x = a(a > 2)": [[4], [5], [3], [6]],
    A + "x = a(a(:, 1) == 4 | false, [3 1])": [[6, 4]],
    A + "x = a([1 2; 3 4])": [[1, 4], [2, 5]],
    A + "x = a * [1; 0; 1] + [10 20]": [[14, 24], [20, 30]],
    A + "x = a; x(:, 2) = []; a(1) = 9;": [[1, 3], [4, 6]],
    A + "x = a; x(end+1, :) = 7:9; x(1, :) = [];": [[4, 5, 6], [7, 8, 9]],
    A + "x = a; x(:, [1 3]) *= 2; x(2, 2) -= 1; x /= 2;": [[1, 1, 3], [4, 2, 6]],
    A + "x = a; x(:, [2 1 3]) = x;": [[2, 1, 3], [5, 4, 6]],
    A + "x = a; x(x > 4) = 0; x(1, 4) = 1;": [[1, 2, 3, 1], [4, 0, 0, 0]],
    A + "x = vertcat(a, [], horzcat(7, [8 9]));": [[1, 2, 3], [4, 5, 6], [7, 8, 9]],
    A + "[m, n] = size(a); [~, k] = size(a'); x = [m n k size(a, 1)];": [[2, 3, 2, 2]],
    A + "x = [sum(a) sum(a, 2)' max(a(:)) min(a(1, :), 2)];": [[5, 7, 9, 6, 15, 6, 1, 2, 2]],
    A + "x = find(ismember(a(1, :), [3 1]));": [[1, 3]],
    A + "x = 0; for c = a, x = 10 * x + c(2); end": [[456]],
    "x = []; for k = 1:9 if mod(k, 2), continue, elseif k > 6, break; end; x(end+1) = k; end": [
        [2, 4, 6]
    ],
    "x = 1; while x < 100, x *= 3; end": [[243]],
    "if [1 0], x = 1; elseif [], x = 2; else x = 3; end": [[3]],
    "x = 1; if x == 2 && nothing(x), x = 5; end": [[1]],
    "s.a.b = [1 2]; t = s; t.a.b(1) = 7; x = [s.a.b t.a.b];": [[1, 2, 7, 2]],
    "s = struct('if', 2); x = s.if + isfield(s, 'y');": [[2]],
    "t = 'it''s % [no'; x = [round(2.5) round(-0.5) fix(-1.5) sqrt(9)];": [[3, -1, -1, 3]],
    "x = repmat([1; 2], 1, 2) + ones(2) - zeros(1, 2);": [[2, 2], [3, 3]],
    "x = 1;\n%{\n%{\n%}\nx = 2;\n%}\n": [[1]],
}


def worked(program):
    variables = statements.work_out(parse(program), len(program))
    x = statements.sound(variables["x"])
    return [[float(entry) for entry in x.row(i)] for i in range(x.height)]


@pytest.mark.parametrize("program", WORKED)
def test_a_program_gives_what_octave_gives(program):
    assert worked(program) == WORKED[program]


def test_only_the_first_function_counts_and_return_ends_it():
    assert worked("function x = f\nx = 1;\nreturn;\nx = 2;\nfunction g\nx = 3;") == [[1]]
    assert worked("function x = f()\nfunction g\nx = 3;\nend\nx = 4;\nend") == [[4]]


def test_what_is_refused_spoils_only_what_depends_on_it():
    assert worked("y = now(); z = @(t) t + 1; x = y; clc; format long\ndisp(y); x = 2;") == [[2]]


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("y = now;\nx = [1 y];", "now is neither"),
        ("x = 1; x(2) = system('ls');\nx(1) = 3;", "system is neither"),
        ("x = 1; change_it", "change_it is neither"),
        ("x = 1; y = evalc('x = 2');", "evalc runs other code"),
        ("x = 1; if rand > 0.5, x = 2; end", "rand is neither"),
        ("x = 1; switch x, case 1, x = 2; end", "does not carry out 'switch'"),
        ("x = 1; x++;", "';' is not understood"),
        ("x = ones(2);\nfunction y = ones(n)\ny = 5;", "ones is neither"),
        ("x = [1 2]; x{1} = 3;", "this way of changing x"),
        ("x = [1 2]; x = x(3);", "index 3 is past the end"),
        ("x = [1 2]; x(0) = 1;", "index must be a whole number from 1"),
        ("x = [1 2]; x(1, :) = [1 2 3];", "1×3 values do not fit 1×2"),
        ("x = [1 2; 3 4]; x(1, 1) = [];", "only whole rows or columns"),
        ("x = [1 2] / [1 2];", "entry by entry, it is ./"),
        ("x = sqrt(-1);", "complex"),
        ("x = PD;", "write define_constants"),
        ("x = 'open", "quote is never closed"),
        ("x = zeros(1e9);", "limit of"),
        ("x = 1:1e300;", "limit of"),
        ("x = 1; x(1e12) = 1;", "limit of"),
        ("x = zeros(1e15, 0)';", "limit of"),
        ("x = 1; while 1, x = [x x]; end", "limit of"),
        ("x.a = 1; while 1, x.a = x; x.b = x; end", "limit of"),
        ("while 1, end", "limit of"),
        ("x = " + "(" * 5000 + "1" + ")" * 5000, "nested too deeply"),
        ("x = 1" + "+1" * 5000, "too long"),
    ],
    ids=lambda text: text[:30],
)
def test_a_refusal_has_its_line_and_cause(program, cause, monkeypatch):
    monkeypatch.setattr(statements, "MAX_STEPS", 100_000)
    with pytest.raises(RefusalError, match=cause) as caught:
        worked("% a comment\n" + program)
    assert caught.value.line == 2


LEAVES = "a x s.f 0 1 2 -1 0.5 1e308 Inf NaN [] end : 'q' true a(:,1) {1} s zeros(0,3)".split(" ")  # noqa: SIM905
SIGNS = ["+", "-", "*", "/", "^", ".*", "./", ".^", ":", "==", "<", "&", "||", " ", ";", ","]
EXPRESSIONS = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.one_of(
        st.builds("[{}{}{}]".format, inner, st.sampled_from(SIGNS), inner),
        st.builds("{}'".format, inner),
        st.builds(
            "{}({})".format,
            st.sampled_from(["a", "x", "s.f", "-", "~", *statements.FUNCTIONS]),
            st.lists(inner, max_size=3).map(",".join),
        ),
    ),
    max_leaves=6,
)
FORMS = [
    "x = {}; a = {};",
    "a({}) = {};",
    "s.f({}, :) *= {};",
    "a({}, {}) = [];",
    "[x, a] = {}; {}",
]
FORMS += ["x(2, {}) = {};", "for x = {}, a(x) = {}; end", "while {}, x = {}; end"]
PROGRAMS = st.lists(
    st.builds(str.format, st.sampled_from(FORMS), EXPRESSIONS, EXPRESSIONS), max_size=3
)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(PROGRAMS.map("\n".join) | st.text("ax1.'\"[](){};,:=~@-%\n endiffor", max_size=30))
def test_any_program_gives_whole_tables_or_a_refusal_with_a_line(program):
    text = f"{A}x = [2 1]; s.f = a';\n{program}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(statements, "MAX_STEPS", 10_000)
        try:
            values = list(statements.work_out(parse(text), 0).values())
        except RefusalError as error:
            values = [error]
    for value in values:
        if isinstance(value, RefusalError):
            assert 3 <= value.line <= text.count("\n") + 1
        elif isinstance(value, statements.Matrix):
            assert len(value.floats()) == value.height * value.width
            assert value.lines is None or len(value.lines) == value.height
