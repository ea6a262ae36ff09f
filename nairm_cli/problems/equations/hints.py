"""What to say about a slip in an expression. A hint never proposes text that would mean something else."""

import re
from collections.abc import Mapping, Sequence
from unicodedata import normalize

from nairm_cli.problems.equations.functions import CONSTANTS, FORMULAS, FUNCTIONS, function_named
from nairm_cli.problems.equations.scope import INPUT, VARIABLE
from nairm_cli.problems.equations.tokens import Slip, Token
from nairm_cli.quoting import quoted, suggestion

COMPLEX = "nairm's systems are real: make the real and imaginary parts of a complex one its variables."
DELAY = "nairm solves ordinary differential equations, not those with a delay."
COMMA = "a comma only separates a function's arguments. For a decimal, write a point: 0.5."
# Functions that are spelt much like a known one, or whose absence has a cause.
OTHER_FUNCTIONS = {
    name: advice
    for names, advice in {
        "conj conjugate re im real imag arg complex": COMPLEX,
        "delay lag": DELAY,
        "rand randn random normal noise wiener": "nairm solves no stochastic equations.",
        "diff d derivative": "For a variable's derivative, write x'.",
        "sinc": "Write sin(x)/x or sin(pi*x)/(pi*x), whichever you mean; it has its limit at 0.",
        "exprel": "Write (exp(x) - 1)/x; it has its limit at 0.",
        "step h theta θ": "If it is the unit step, write heaviside(x).",
        "exp2 exp10": "Write a power with ^, as in 2^x.",
        "erfi erfcx erfinv erfcinv expm expi expit logit acot asec acsc acoth asech acsch sind cosd tand": "",
    }.items()
    for name in names.split()
}
_KEY_OF_RATE = ("d{}dt", "d{}_dt", "d{}", "{}dot", "{}_dot", "{}_t", "{}_prime", "{}\u0307", "{}\u0308")

Roles = Mapping[str, str]


def missing_sign(tokens: Sequence[Token], k: int, roles: Roles) -> Slip:
    """For two values side by side, of which the second starts at token k."""
    before, after, third = tokens[k - 1], tokens[k], tokens[k + 1]
    left, right = before.text[-20:], after.text[:20]
    is_unknown = after.kind == "name" and not _is_known(after.text, roles)
    if before.kind == after.kind == "number":
        message = f"a sign is missing between {left} and {right}. Write a number without spaces."
    elif before.kind == "number" and re.fullmatch(r"(_\d+)+(e\d*)?", right) and is_unknown:
        message = f"a number takes no _. Write {left}{right.replace('_', '')}."
    elif (
        before.kind == "number"
        and re.match(r"[xX]( |10)", f"{right} ")
        and (third.text == "10" or is_unknown)
    ):
        message = f"the letter {right[0]} is no sign. For a power of ten, write {left}e-3 or {left}*10^-3."
    elif before.kind == "number" and re.fullmatch(r"[eE]\d*", right) and is_unknown:
        message = f"write a power of ten without spaces, as in {left}e-3, and Euler's number as exp(1)."
    elif right in ("i", "j", "I", "im") and is_unknown:
        message = f"{right} is not defined. {COMPLEX}"
    elif function_named(right) and right not in roles and third.kind != "(":
        message = f"{right} is a function, and takes its arguments in brackets."
    elif before.kind == "name" and after.kind == "number" and left + right in roles:
        message = f"there is a space in {left} {right}. Did you mean {left}{right}?"
    else:
        message = f"a product needs its sign. {_product(tokens, k)}"
        message += f" If {right} is a unit, leave it out." * (is_unknown and before.kind == "number")
    return Slip(message, after.place)


def _product(tokens: Sequence[Token], k: int) -> str:
    """How to write the product of the values that meet at k. After / or ^, a bare * would regroup it."""
    left, right = tokens[k - 1].text[-20:], tokens[k].text[:20]
    right += (
        "…)" if right == "(" else "(…)" if tokens[k + 1].kind == "(" else "^…" * (tokens[k + 1].kind == "^")
    )
    sign = _governing(tokens, k - 1)
    left = "(…)" if left == ")" else left
    if sign == "/":
        left = "…^" * (tokens[k - 2].kind == "^") + left
        return f"Write /({left}*{right}) if both divide, or else /{left}*{right}."
    if sign == "^":
        return f"Write ^({left}*{right}) if both are in the exponent, or else ^{left}*{right}."
    return f"Write {left}*{right}."


def _governing(tokens: Sequence[Token], k: int) -> str:
    """/ or ^, if the value that ends at token k is a divisor or else an exponent."""
    depth, found = 0, ""
    for kind, _, _ in reversed(tokens[: k + 1]):
        depth += (kind in (")", "]", "}")) - (kind in ("(", "[", "{"))
        if depth < 0 or (depth == 0 and kind not in ("number", "name", "(", "[", "{", "'", "^", "-", "+")):
            return "/" if kind == "/" else found
        if depth == 0 and kind == "^":
            found = "^"
        k -= 1
        if depth == 0 and kind in ("+", "-") and (k < 0 or tokens[k].kind not in ("^", "/")):
            break
    return found


def _is_known(name: str, roles: Roles) -> bool:
    return name in roles or name in CONSTANTS or name == "t" or function_named(name) is not None


def unknown_name(tokens: Sequence[Token], k: int, name: str, roles: Roles) -> Slip:
    """For the name that starts at token k."""
    after, place, plain = tokens[k + 1], tokens[k].place, name.rstrip("'")
    if function_named(name):
        if after.kind == "^":
            return Slip(
                f"{name} is a function. Write a power as {name}(x)^2, and an inverse by its name.", place
            )
        return Slip(f"{name} is a function. Write {name}(x).", place)
    if name != plain and roles.get(plain) == VARIABLE:
        return Slip(f"{name} is of a higher order than the equation for {plain}.", place)
    if name != plain and plain in roles:
        return Slip(f"only a variable has a derivative, and {plain} is {roles[plain]}. Write it out.", place)
    if key := next(
        (key for form in _KEY_OF_RATE for key in _forms(form.format(name)) if roles.get(key) == VARIABLE), ""
    ):
        hint = f" The key {key} declares a variable of that name. If it is the rate of {name}, write {name}'."
    elif name in ("i", "j", "I"):
        hint = f" Add it to problem.parameters, unless it is √−1: {COMPLEX}"
    elif name in ("dW", "dB", "dt"):
        hint = " Give the rate alone, without dt; nairm solves no stochastic equations."
    elif name == "e":
        hint = " For Euler's number, write exp(1) or exp(x)."
    else:
        hint = _run_together(tokens, k, name, roles) or suggestion(name, [*roles, "pi"])
    hint = hint or " Add it to problem.parameters."
    return Slip(f"{quoted(name)} is not a variable, a parameter or a definition.{hint}", place)


def _forms(name: str) -> tuple[str, str]:
    return name, normalize("NFC", name)


def _run_together(tokens: Sequence[Token], k: int, name: str, roles: Roles) -> str:
    """For two names without a sign between them, or a name whose power has lost its superscript."""
    if name[-1] in "234" and name[:-1] in roles and not name[-2].isdigit():
        return f" If it is a power, write {name[:-1]}^{name[-1]}; else add it to problem.parameters."
    for cut in range(1, min(len(name), 40)):
        first, second = name[:cut], name[cut:]
        if first != second and all(part in roles or part in ("t", *CONSTANTS) for part in (first, second)):
            meant = f"{first}*{second}" + "^…" * (tokens[k + 1].kind == "^")
            return f" Did you mean {f'({meant})' if _governing(tokens, k) else meant}?"
    return ""


def not_a_function(tokens: Sequence[Token], k: int, name: str, roles: Roles) -> Slip:
    """For a name followed by the bracket at token k."""
    inside = [token.text for token in tokens[k + 1 : k + 3]]
    if name not in roles and name not in CONSTANTS and name != "t":
        known = [*FUNCTIONS, *FORMULAS, "piecewise"]
        advice = OTHER_FUNCTIONS.get(name.lower())
        if inside[1:] == [")"] and name + inside[0] in roles:
            advice = f"For {name}{inside[0]}, write that or {name}[{inside[0]}]."
        hint = suggestion(name, known) if advice is None else f" {advice}".rstrip()
        hint = hint or f" To define it, add {name}(x) to problem.definitions."
        return Slip(f"{quoted(name)} is not a known function.{hint}", tokens[k - 1].place)
    product = _product(tokens, k).replace("Write", "For a product write")
    is_shifted = inside in (["t", "-"], ["t", "+"])
    if is_shifted and roles.get(name) == VARIABLE:
        return Slip(f"{name} at another time is not known: {DELAY} {product}", tokens[k].place)
    if is_shifted and roles.get(name) == INPUT:
        return Slip(f"an input is known only at t: shift the times in its table. {product}", tokens[k].place)
    advice = f" To give it an argument, make its key {name}(x)." * (roles.get(name) == "a definition")
    return Slip(f"{name} is not a function. {product}{advice}", tokens[k].place)


def wrong_count(token: Token, name: str, wanted: int, given: int, has_decimal_comma: bool) -> Slip:
    takes = {1: "one argument", 2: "two arguments"}.get(wanted, f"{wanted} arguments")
    hint = ""
    if name == "log" and given == 2:
        hint = " It is the natural logarithm; for base b, write log(x)/log(b)."
    elif name == "atan" and given == 2:
        hint = " The angle of a point is atan2(y, x)."
    hint += " A decimal takes a point: 0.5." * (has_decimal_comma and given > wanted)
    return Slip(f"{token.text} takes {takes}, not {given}.{hint}", token.place)


def stray_comma(tokens: Sequence[Token], k: int) -> Slip:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", "".join(token.text for token in tokens[k - 1 : k + 2])):
        return Slip(
            "a number takes no comma. Write a decimal with a point, and thousands without a mark.",
            tokens[k].place,
        )
    return Slip(COMMA, tokens[k].place)


def check_powers_of_ten(tokens: Sequence[Token], text: str) -> None:
    """Refuse 1.5 × 10−3 and 6 × 1023, as copying from a PDF leaves them. Nobody means those as arithmetic."""
    for k, token in enumerate(tokens):
        if token.kind != "number" or not token.text.startswith("10") or (k and tokens[k - 1].kind == "^"):
            continue
        is_factor = k > 1 and tokens[k - 1].kind == "*" and tokens[k - 2].kind == "number"
        is_factor = is_factor and (k < 3 or tokens[k - 3].kind != "^")
        is_typeset = is_factor and not text[tokens[k - 1].place].isascii()
        sign, digits = tokens[k + 1], tokens[min(k + 2, len(tokens) - 1)]
        if token.text == "10" and sign.kind in ("+", "-") and re.fullmatch(r"\d\d?", digits.text):
            joined = digits.place == sign.place + 1
            alone = joined and sign.place == token.place + 2 and sign.kind == "-"
            typeset = not text[sign.place].isascii()
            if not (
                is_typeset or (is_factor and (joined or typeset)) or (alone and (typeset or len(tokens) == 4))
            ):
                continue
            power, other = sign.kind.strip("+") + digits.text, f"(10) {sign.kind} {digits.text}"
        elif is_typeset and re.fullmatch(r"10[1-9]\d?", token.text):
            power, other = token.text[2:], f"{token.text}.0"
        else:
            continue
        raise Slip(
            f"this looks like a power of ten that has lost its superscript. Write 10^{power}; "
            f"or, if it is none, {other}.",
            token.place,
        )
