"""Opening an SBML file, and refusing by name whatever would change its meaning if it were ignored."""

import codecs
import re
from typing import Any
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from nairm_cli.problems.extras import library
from nairm_cli.quoting import shown

DEEPEST = 1000  # elements within each other, and
WIDEST = 10_000  # operands of one operator, which libSBML nests too: it recurses, and would crash
PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
LEFT_OUT = ("layout", "render", "groups", "distrib")  # packages whose elements say nothing of f
WITH_FUNCTIONS = ("distrib", "l3v2extendedmath")  # they add to MathML
HARMLESS_IF_UNUSED = ("comp", "fbc", "qual", "multi", "spatial", "arrays", "dyn", "req", *WITH_FUNCTIONS)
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
    document = libsbml.readSBMLFromString(_Core().of(_text(content)))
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
    """The file as text, without the declaration of its encoding."""
    for mark, kind in ARCHIVES.items():
        if content.startswith(mark):
            raise Refusal(f"is {kind}. Unpack it, and name the model's .xml file.")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=['\"]([\w.-]+)", content)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else declared[1].decode() if declared else "utf-8-sig")
    except (UnicodeError, LookupError):  # an editor changed the encoding; ids and numbers are ASCII in any
        text = content.decode("latin-1")
    return re.sub(r"\A\s*<\?xml\s[^>]*\?>", "", text)


class _Core:
    """A first pass, before libSBML sees anything. It checks entities, packages, numbers and sheer size.

    It keeps only the core, each element on its line: nothing in notes, annotations, a drawing or a package
    that is not required can then be at fault.
    """

    def __init__(self) -> None:
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._kept, self._line = ['<?xml version="1.0" encoding="UTF-8"?>'], 1
        self._open: list[str] = []  # the namespace of each open element
        self._operands = [0]  # how many each has so far
        self._skipped = 0  # how many more are open, within one that is left out
        self._required: dict[str, bool] = {}  # by a package's namespace
        self._number: list[str] = []  # the pattern for the <cn> that is open, and then its text

    def of(self, text: str) -> str:
        parser = self._parser
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.StartDoctypeDeclHandler, parser.CharacterDataHandler = self._doctype, self._characters
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            raise Refusal(f"is not XML, or is damaged: {error}.") from None
        return "".join(self._kept)

    def _doctype(self, *_: Any) -> None:
        raise Refusal("has a DOCTYPE. Entities and external references are not followed; remove it.")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        (space, _, tag), line = name.rpartition(" "), self._parser.CurrentLineNumber
        declared = "" if self._open else self._declare(tag, attributes)
        if self._skipped or tag in ("annotation", "notes") or self._is_left_out(space, tag):
            self._skipped += 1
            return
        own = {}
        for key, value in attributes.items():
            owner, _, attribute = key.rpartition(" ")
            if owner and attribute != "required":
                self._is_left_out(owner, attribute)
            if owner in ("", space):
                own[attribute] = value
        self._check_formula(tag, own, line)
        own |= {} if self._open[-1:] == [space] else {"xmlns": space}
        written = "".join(f" {key}={quoteattr(value)}" for key, value in own.items())
        self._keep("\n" * (line - self._line) + f"<{tag}{written}{declared}>")
        self._open.append(space)
        self._operands.append(0)

    def _declare(self, tag: str, attributes: dict[str, str]) -> str:
        """Notes the root's packages. Returns the attributes that libSBML needs, to parse their functions."""
        if tag != "sbml":
            raise Refusal(f"is not SBML: it begins with <{shown(tag)}>, not <sbml>.")
        declared = ""
        for key, value in attributes.items():
            space, _, attribute = key.rpartition(" ")
            if space and attribute == "required":
                package = _package(space)
                self._required[space] = value.strip() not in ("false", "0")
                if self._required[space] and package not in (*LEFT_OUT, *HARMLESS_IF_UNUSED):
                    raise Refusal(f"requires the SBML package {shown(package)}, which nairm does not know.")
                if package in WITH_FUNCTIONS and attributes.get("level") == "3":
                    declared += f' xmlns:{package}={quoteattr(space)} {package}:required="true"'
        return declared

    def _is_left_out(self, space: str, name: str) -> bool:
        """Whether this element or attribute is a package's. One that may change f is refused."""
        if space not in self._required and not PACKAGE.fullmatch(space):
            return False
        package = _package(space)
        if package not in LEFT_OUT and (self._required.get(space, True) or name == "listOfSubmodels"):
            way = " Flatten the model first, as libSBML can." if package == "comp" else ""
            raise Refusal(f"uses the SBML package {shown(package)}, which is not read.{way}")
        return True

    def _check_formula(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self._operands[-1] += tag in ("apply", "ci", "cn", "csymbol", "piecewise")
        if len(self._operands) > DEEPEST or sum(self._operands) > WIDEST:
            raise Refusal(f"is nested too deeply, or has too long a formula, at line {line}.")
        if tag == "cn":
            decimal = attributes.get("base", "10").strip() == "10"
            self._number = [NUMBERS.get(attributes.get("type", ""), REAL) if decimal else "(?!)"]
        elif tag == "sep" and self._number:
            self._number.append("|")

    def _characters(self, data: str) -> None:
        if not self._skipped:
            self._keep(escape(data))
            if self._number:
                self._number.append(data)

    def _end(self, name: str) -> None:
        if self._skipped:
            self._skipped -= 1
            return
        if (tag := name.rpartition(" ")[2]) == "cn" and self._number:
            pattern, text, self._number = self._number[0], "".join(self._number[1:]), []
            if not re.fullmatch(pattern, text, re.IGNORECASE | re.ASCII):
                place = f"{shown(text.strip())} at line {self._parser.CurrentLineNumber}"
                raise Refusal(f"has {place}, which is not a decimal number of its type, as 1.5 is.")
        self._keep(f"</{tag}>")
        self._open.pop()
        self._operands.pop()

    def _keep(self, text: str) -> None:
        self._kept.append(text)
        self._line += text.count("\n")


def _package(space: str) -> str:
    return known[1] if (known := PACKAGE.fullmatch(space)) else space


def _require_odes(model: Any) -> None:
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise Refusal(
                f"has a fast reaction{_called(reaction)}, which is held at equilibrium. {ONLY_ODES} "
                'Set fast="false", and give it its true rate: nairm finds what is fast.'
            )


def _called(element: Any) -> str:
    return f" ({shown(element.getId())})" if element.getId() else ""
