"""Opening an SBML file, and refusing by name whatever would change its meaning if it were ignored."""

import codecs
import re
from typing import Any
from xml.parsers import expat

from nairm_cli.problems.extras import library
from nairm_cli.quoting import shown

DEEPEST = 1000  # elements within each other, and
WIDEST = 10_000  # operands of one operator, which libSBML nests too: it recurses, and would crash
PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ (.*)")
DRAWING_PACKAGES = ("layout", "render", "groups")  # they say nothing of the mathematics
# The numbers of the specification's rules on metadata, annotations, units and notes, which f does not use.
HARMLESS_RULES = (range(10307, 10310), range(10400, 10600), range(10700, 10900), range(20400, 20500))
ARCHIVES = {b"PK\x03\x04": "a zip or COMBINE archive", b"\x1f\x8b": "compressed", b"BZh": "compressed"}
WHOLE, REAL = r"\s*[-+]?\d+\s*", r"\s*[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan)\s*"
# What <cn> may hold, by its type, with | for <sep/>. libSBML would read 1,5 as 1.
NUMBERS = {"integer": WHOLE, "rational": rf"{WHOLE}\|{WHOLE}", "e-notation": rf"{REAL}\|{WHOLE}"}
ONLY_ODES = "nairm needs ordinary differential equations."


class Refusal(Exception):
    """What is wrong with the file, as the sentences that follow its name."""


def open_document(content: bytes) -> Any:
    """libSBML's document. Its model and formulas die with it, so keep it while they are used."""
    libsbml = library("libsbml", "sbml")
    text = _text(content)
    _inspect(text)
    document = libsbml.readSBMLFromString(text)
    if document.getLevel() == 1:
        raise Refusal("is SBML level 1. Convert it to level 2 or 3, as libSBML and COPASI can.")
    for error in map(document.getError, range(document.getNumErrors())):
        harmless = any(error.getErrorId() in rules for rules in HARMLESS_RULES)
        if (error.isError() or error.isFatal()) and not harmless and error.getPackage() in ("", "core"):
            cause = " ".join(error.getMessage().strip().splitlines()[-1].split())
            raise Refusal(f"is not valid SBML, at line {error.getLine()}: {cause[:400]}")
    if (model := document.getModel()) is None:
        raise Refusal("holds no model.")
    _require_odes(model)
    return document


def _text(content: bytes) -> str:
    """The file as text, under a declaration of UTF-8, which is how libSBML will get it."""
    for mark, kind in ARCHIVES.items():
        if content.startswith(mark):
            raise Refusal(f"is {kind}. Unpack it, and name the model's .xml file.")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=['\"]([\w.-]+)", content)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else declared[1].decode() if declared else "utf-8-sig")
    except (UnicodeError, LookupError):  # an editor changed the encoding; ids and numbers are ASCII in any
        text = content.decode("latin-1")
    return '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A\s*<\?xml\s[^>]*\?>", "", text)


def _inspect(text: str) -> None:
    """A first pass, before libSBML sees anything, for entities, packages, numbers and sheer size."""
    parser = expat.ParserCreate(namespace_separator=" ")
    children, notes = [0], []  # how many each open element has so far; the depths of open annotations

    number: list[str] = []  # the pattern for the <cn> that is open, and then its text

    def doctype(*_: Any) -> None:
        raise Refusal("has a DOCTYPE. Entities and external references are not followed; remove it.")

    def start(name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        if len(children) == 1 and tag != "sbml":
            raise Refusal(f"is not SBML: it begins with <{shown(tag)}>, not <sbml>.")
        children[-1] += tag in ("apply", "ci", "cn", "csymbol", "piecewise")
        if len(children) > DEEPEST or sum(children) > WIDEST:
            raise Refusal(
                f"is nested too deeply, or has too long a formula, at line {parser.CurrentLineNumber}."
            )
        children.append(0)
        if tag in ("annotation", "notes"):
            notes.append(len(children))
        elif tag == "cn" and not notes:
            decimal = attributes.get("base", "10").strip() == "10"
            number[:] = [NUMBERS.get(attributes.get("type", ""), REAL) if decimal else "(?!)"]
        elif tag == "sep":
            characters("|")
        for used in filter(None, map(PACKAGE.fullmatch, () if notes else (name, *attributes))):
            if used[1] not in DRAWING_PACKAGES and used[2] != "required":
                way = " Flatten the model first, as libSBML can." if used[1] == "comp" else ""
                raise Refusal(f"uses the SBML package {shown(used[1])}, which is not read.{way}")

    def characters(data: str) -> None:
        if number:
            number.append(data)

    def end(name: str) -> None:
        if number and name.rpartition(" ")[2] == "cn":
            if not re.fullmatch(number[0], text := "".join(number[1:]), re.IGNORECASE | re.ASCII):
                place = f"{shown(text.strip())} at line {parser.CurrentLineNumber}"
                raise Refusal(f"has {place}, which is not a decimal number of its type, as 1.5 is.")
            number.clear()
        if notes and notes[-1] == len(children):
            notes.pop()
        children.pop()

    parser.StartDoctypeDeclHandler, parser.StartElementHandler, parser.EndElementHandler = doctype, start, end
    parser.CharacterDataHandler = characters
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise Refusal(f"is not XML, or is damaged: {error}.") from None


def _require_odes(model: Any) -> None:
    for event in model.getListOfEvents():
        raise Refusal(
            f"has an event{_called(event)}, which makes the state jump. {ONLY_ODES} Remove it; "
            "a change of a parameter at a set time can be a piecewise assignment rule instead."
        )
    for rule in model.getListOfRules():
        if rule.isAlgebraic() and rule.isSetMath():
            raise Refusal(f"has an algebraic rule. {ONLY_ODES} Solve it, and make it an assignment rule.")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise Refusal(
                f"has a fast reaction{_called(reaction)}, which is held at equilibrium. {ONLY_ODES} "
                'Set fast="false", and give it its true rate: nairm finds what is fast.'
            )


def _called(element: Any) -> str:
    return f" ({shown(element.getId())})" if element.getId() else ""
