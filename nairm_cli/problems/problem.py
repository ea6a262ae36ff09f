"""A system u' = f(t, u), and its evaluation at many states at once."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from functools import cache, partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from nairm_cli.errors import InputError
from nairm_cli.numerics.arrays import Array
from nairm_cli.numerics.compiled.tape import MOST_RECORDED, Tape
from nairm_cli.numerics.flow import Flow, anchor_of
from nairm_cli.numerics.operators import Mass, MatrixFree, Operator
from nairm_cli.numerics.sizes import Extent
from nairm_cli.numerics.stages import DIRECT_LIMIT
from nairm_cli.problems.breaks import NO_BREAKS, Finder, as_breaks, within
from nairm_cli.problems.doses import Dose, as_doses
from nairm_cli.problems.guard import UserFunction, as_csc, constant_jacobians
from nairm_cli.problems.inputs import Input
from nairm_cli.problems.jumps import Jumps
from nairm_cli.problems.mass import SingularMass, as_mass, zero_at
from nairm_cli.problems.matrix_free import Derivative, as_stiff_part, check_preconditioner
from nairm_cli.problems.parameters import as_number, evaluate
from nairm_cli.problems.scan import SHARE_OF_SPAN, Scan, ignores_time
from nairm_cli.problems.sparsity import Differencer
from nairm_cli.problems.structure import Structure
from nairm_cli.problems.verify import check_jacobian
from nairm_cli.quoting import quoted, suggestion

if TYPE_CHECKING:
    from nairm_cli.problems.algebraic.stabilised import Stabilised

MAX_DIMENSION = 1_000_000
MAX_DIFFERENCED = 30_000  # without jac, finding the sparsity takes d evaluations of f
MAX_STATE_SHOWN = 6  # variables that a message lists
COMPLEX_ADVICE = " If the model is complex, make its real and imaginary parts the variables."

Build = Callable[[Mapping[str, Any]], "Problem"]  # the problem with these parameters changed


class Problem:
    """The system u' = f(t, u).

    f(t, u) and jac(t, u) are as in SciPy: u has shape (d,). jac may return a dense array or a SciPy
    sparse matrix, or be a constant matrix itself; without it, f is differenced, sparsely if it is
    large and sparse. variables is a list of names, or the dimension d.

    With batched=True both take many states at once, t (m,) and u (m, d), and return (m, d) and
    (m, d, d); a sparse jac returns a list of m matrices. That is many times faster for small d.

    autonomous=True promises that f does not depend on t, which saves some work. start is a state
    from which the solution reaches the attractor, and so shows which sheet is meant.
    reference(t, u), batched, is the residual (m,) of
    a known formula for the manifold.

    conserved="auto" finds the linear conservation laws and keeps their totals at those of start; p then
    does not count them.

    breaks are times at which f jumps or turns sharply. f is also scanned for them, but a scan can miss
    a very brief input.

    doses make variables jump, as in [{"to": "x", "amount": 2, "at": 0, "every": 7, "count": 4}]. At a dose's
    own time the state is the one after it, but start is the one before.

    With mass=M the system is M u' = f(t, u), for a constant M, dense or sparse, and jac is still that of f.
    The methods f and jac then give u' and its Jacobian. A singular M makes algebraic equations, and start is
    then made consistent with them.

    With linear=L in place of jac, no Jacobian is formed: the constant matrix L holds the stiff part of f,
    and preconditions its differences. precondition does the same without a matrix: precondition(z)(r)
    solves (z M − L) x = r, for a complex z and a complex r (d,).
    """

    jumps: Jumps | None = None
    singular: SingularMass | None = None  # a mass that has no inverse, and so is not in self.mass
    f_of_list: Callable[[float, list[float]], Any] | None = None  # f without arrays, where that is faster
    recorder: Callable[[], Tape] | None = None  # makes the tape, once it is needed
    _algebra: "Stabilised | None" = None
    _f_is_autonomous = False  # where there are jumps
    _is_own = False  # whether f and jac are nairm's own

    def __init__(
        self,
        f: Callable[..., Any],
        jac: Any = None,
        *,
        variables: Sequence[str] | int,
        batched: bool = False,
        autonomous: bool = False,
        start: Mapping[str, float] | Sequence[float] | Array | None = None,
        breaks: Sequence[float] | Array | None = None,
        reference: Callable[[Array, Array], Array] | None = None,
        name: str = "",
        conserved: str | None = None,
        mass: Any = None,
        linear: Any = None,
        precondition: Callable[[complex], Callable[[Any], Any]] | None = None,
        doses: Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        if not callable(f):
            raise InputError(f"f must be a function f(t, u), not {quoted(f)}.")
        if reference is not None and not callable(reference):
            raise InputError(f"reference must be a function reference(t, u), not {quoted(reference)}.")
        self.variables = _names(variables)
        self.d = d = len(self.variables)
        self.autonomous = bool(autonomous)
        self.start = None if start is None else _state(start, self.variables, None)
        self.breaks = as_breaks(breaks)
        self.reference = None if reference is None else UserFunction(reference, "reference", (), True).many
        self.name = name
        self.one_sheet = False  # known to have one slow sheet, which no forward solution need look for
        self.parameters: Mapping[str, Any] = {}
        self.vary: Build | None = None  # see family.py
        # (k names, t (m,), u (m, d)) → ∂f/∂λ (m, d, k), or None if no formula gives that.
        self.sensitivities: Callable[[tuple[str, ...], Array, Array], Array | None] | None = None
        # For augment.py: the formulas with some inputs as variables, and the tables' names among them.
        self.freed: Callable[[Mapping[str, int], list[str]], Problem | None] | None = None
        self.tables: tuple[str, ...] = ()
        self.free = 0  # how many of the last variables are such inputs and their derivatives
        self.conserved = as_conserved(conserved)
        self.structure = Structure()
        self._add_doses(doses)

        self._f = UserFunction(f, "f", (d,), batched, self._is_own)
        self._jac = UserFunction(jac, "jac", (d, d), batched, self._is_own) if callable(jac) else None
        self._constant = None if jac is None or callable(jac) else constant_jacobians(jac, d)
        self._differencer = Differencer(self._f.probe, d)
        given = as_mass(mass, self.variables)
        self.mass = given if isinstance(given, Mass) else None
        self.singular = given if isinstance(given, SingularMass) else None
        self._stiff = as_stiff_part(linear, precondition, self.mass, d)
        if self.singular and self._stiff:
            raise InputError("A singular mass does not go with linear or precondition. Give a sparse jac.")
        if jac is not None and self._stiff:
            raise InputError("linear and precondition stand in for jac. Give jac, or one of those.")
        self._verified = self._is_own or (jac is None and not self._stiff)
        # It finds further breaks.
        self.finder: Finder | None = None if self._is_own or ignores_time(f) else Scan(self._f.probe)
        self.crossings: Callable[[Array], Array] | None = None  # see equations/crossings.py
        self.scope: Any = None  # the names in typed equations; see equations/margins.py
        self.inputs: tuple[Input, ...] = ()
        self.defined = (-np.inf, np.inf)  # the times that the inputs cover; f is NaN outside
        if jac is None and not self._stiff and d > MAX_DIFFERENCED:
            raise InputError(
                f"Without jac, a problem may have {MAX_DIFFERENCED:,} variables, not {d:,}. "
                "Pass a jac that returns a SciPy sparse matrix, or linear, or precondition."
            )
        self._settle()

    def __repr__(self) -> str:
        return f"<Problem {self.name + ' ' if self.name else ''}with {self.d} variables>"

    @property
    def algebra(self) -> "Stabilised | None":
        """What solves its algebraic equations, if it has any."""
        if self.singular and (self._algebra is None or self._algebra.full is not self):  # a copy has its own
            from nairm_cli.problems.algebraic.stabilised import Stabilised

            self._algebra = Stabilised(self)
        return self._algebra if self.singular else None

    def set_algebraic(self, which: Sequence[int]) -> None:
        """For whatever builds a problem: the rates of these variables are expressions that must be zero."""
        if len(which):
            self.singular, self.sensitivities = zero_at(self.d, tuple(which)), None
            self.structure = self.structure.changing(which)
            self._settle()

    def _settle(self) -> None:
        if self.start is not None and self.algebra:
            self.start = self.consistent(float(np.clip(0.0, *self.defined)), self.start)

    def consistent(self, t: Any, u: Array) -> Array:
        """The states (…, d) with their algebraic variables, if there are any, solved for."""
        return self.algebra.consistent(t, u) if self.algebra else u

    @property
    def tape(self) -> Callable[[], Tape] | None:
        """What gives f and jac in the form that the compiled kernels run, if their formulas are known."""
        return None if self.mass is not None or self.singular else self.recorder

    @property
    def has_jacobian(self) -> bool:
        """Whether ∂f/∂u is given, and not differenced."""
        return self._jac is not None or self._constant is not None

    @property
    def is_matrix_free(self) -> bool:
        """Whether its Jacobians are known only by their products."""
        return self._stiff is not None and self.d > DIRECT_LIMIT

    @property
    def has_operators(self) -> bool:
        """Whether its Jacobians may be Operators, and not matrices."""
        return (self._stiff is not None or self.mass is not None) and self.d > DIRECT_LIMIT

    def f(self, t: float, u: Array) -> Array:
        """u' at one state, (d,)."""
        if self.singular:
            return self.rates(np.array([t], dtype=float), np.asarray(u, dtype=float)[None])[0]
        return self._f.one(t, u) if self.mass is None else self.mass.solve(self._f.one(t, u))

    def jac(self, t: float, u: Array) -> Any:
        """The Jacobian at one state: an array (d, d), a sparse CSC matrix, or an Operator."""
        if self._jac is not None and self.mass is None and not self.singular:
            return self._jac.one(t, u)
        return self.jacobians(np.array([t], dtype=float), np.asarray(u, dtype=float)[None])[0]

    def rates(self, t: Array, u: Array) -> Array:
        """u' at the times t (m,) and states u (m, d), as (m, d). Entries may be NaN or infinite."""
        if self.singular and self.algebra:
            return self.algebra.rates(t, u)
        return self._f.many(t, u) if self.mass is None else self.mass.solve(self._f.many(t, u).T).T

    def probe(self, t: Array, u: Array) -> Array:
        """Like rates, at states that nairm made up: NaN where the model objects to them in any way."""
        if self.singular:
            return self.rates(t, u)
        return self._f.probe(t, u) if self.mass is None else self.mass.solve(self._f.probe(t, u).T).T

    def jacobians(self, t: Array, u: Array) -> Any:
        """The Jacobians there: a new array (m, d, d), or a list of m sparse CSC matrices.

        With mass, linear or precondition it is a list of Operators, unless dense matrices cost no more.
        """
        if self.singular and self.algebra:
            return self.algebra.jacobians(t, u)
        if self.is_matrix_free:
            return [self._matrix_free(*at) for at in zip(t.tolist(), u, strict=True)]
        found, mass = self._derivatives(t, u), self.mass
        if mass is None:
            return found
        if isinstance(found, np.ndarray) or isinstance(mass.matrix, np.ndarray):
            return mass.inverse @ (found if isinstance(found, np.ndarray) else [K.toarray() for K in found])
        return [Operator(K, mass) for K in found]

    def _matrix_free(self, t: float, u: Array) -> Operator:
        assert self._stiff
        derivative = Derivative(self._f.probe, t, u.copy())
        return Operator(MatrixFree(self.d, {derivative: 1.0}, self._stiff), self.mass)

    def _derivative(self, t: float, u: Array) -> Any:
        return self._derivatives(np.array([t], dtype=float), u[None])[0]

    def _derivatives(self, t: Array, u: Array) -> Any:
        """∂f/∂u as matrices, without M⁻¹."""
        if self._jac is not None:
            return self._jac.many(t, u)
        if self._constant is not None:
            return self._constant(len(u))
        return self._differencer(t, u, self._f.many(t, u))

    def breaks_between(self, start: float, end: float, u: Array, width: float | None = None) -> Array:
        """The times from start to end, ascending, that no step may pass over. The ends count.

        Between two of them f is smooth in t, and holds no feature that a step's few samples would miss.
        At a break f may jump, so sample it a little inside each piece (numerics.pieces).

        A Python model is scanned for features as brief as width, by default a fixed share of the span,
        with the state held near u (d,). Typed equations need neither.
        """
        start, end = sorted((float(start), float(end)))
        breaks = self.breaks_of_f(start, end, u, width)
        return np.union1d(breaks, self.jumps.times(start, end)) if self.jumps else breaks

    def breaks_of_f(self, start: float, end: float, u: Array, width: float | None = None) -> Array:
        """The same for start ≤ end, without the jumps of the state."""
        if self._f_is_autonomous if self.jumps else self.autonomous:
            return NO_BREAKS
        given = within(self.breaks, start, end)
        if self.finder is None:
            return given
        found = self.finder(start, end, u, width)
        if len(given) and isinstance(self.finder, Scan):
            found = np.append(found, self.finder.around(given, start, end, width))
        return within(np.union1d(given, found) if len(given) else found, start, end)

    def unseen(self, t: Array, u: Array) -> Array:
        """How far f may range, (m, d), where the state sets off a switch or sharp feature between samples.

        Each of m stretches of a solution lies in the convex hull of three times (3, m) and states (3, m, d).
        It is zero where nothing is set off, and for a model whose formulas are not known.
        """
        if not self.crossings:
            return np.zeros(u.shape[1:])
        if self.algebra:
            return self.algebra.unseen(t, u)
        corners = np.concatenate([u, np.clip(t, *self.defined)[..., None]], axis=2)
        return self.crossings(np.array([corners.min(axis=0), corners.max(axis=0)]))

    def breaks_on_demand(self, start: float, end: float, u: Array) -> Callable[[float, float], Array]:
        """breaks_between for the parts of a span that may never be followed to its end."""
        return partial(self.breaks_between, u=u, width=SHARE_OF_SPAN * (end - start))

    def flow(
        self,
        t: float,
        u: Array,
        t_end: float,
        tolerance: tuple[float, Any],
        longest_step: float | None = None,
        breaks: Array | None = None,
        extent: Extent | None = None,
    ) -> Flow:
        """The solution from u (d,) at t, up to t_end, stopping at every break. tolerance is (rtol, atol).

        u is the state at t, so it has been through any jump at that time. breaks spares the search for them,
        and extent is how far the variables have ranged before.
        """
        if space := self.algebra:
            from nairm_cli.problems.algebraic.flow import lifted_flow

            extent = extent and Extent(*(each[space.form.free] for each in extent))
            own = partial(space.problem.flow, longest_step=longest_step, breaks=breaks, extent=extent)
            return lifted_flow(space, own, t, u, t_end, tolerance)
        find = self.breaks_on_demand(t, t_end, u) if breaks is None else breaks
        anchor = np.append(t, u) if extent is None else anchor_of(t, u, extent)
        return Flow(self.f, self.jac, anchor, t_end, tolerance, longest_step, find, self.jump, tape=self.tape)

    def uncovered(self, t: float) -> str | None:
        """Which input's table does not reach the time t, as a clause; None if all do."""
        short = [table for table in self.inputs if np.isnan(table(t))]
        table = min(short, key=lambda table: table.last if t > table.last else -table.first, default=None)
        return f"{table.source} covers only t = {table.first:.10g} to {table.last:.10g}" if table else None

    def require_covered(self, t: float, *key: str) -> None:
        """Refuse a setting that asks for the time t, if f needs an input that is not known then."""
        if not self.defined[0] <= t <= self.defined[1] and (cause := self.uncovered(t)):
            what = f"{'.'.join(key)} asks for t = {t:.10g}, but {cause}"
            raise InputError(f"{what}, and is never extrapolated. Choose a time within it.", key)

    def adjusted(
        self,
        *,
        start: Any = None,
        breaks: Any = None,
        doses: Any = None,
        conserved: str | None = None,
        further: Mapping[str, float] | None = None,
    ) -> "Problem":
        """This problem with other settings, or further breaks, doses or parameters for their formulas.

        A start by name may list only what changes.
        """
        if start is None and breaks is None and conserved is None and doses is None:
            return self
        problem = copy(self)
        problem.parameters = {**self.parameters, **(further or {})}
        if start is not None:
            problem.start, problem.one_sheet = problem._state(start), False
        problem.breaks = np.union1d(self.breaks, as_breaks(breaks))
        problem._add_doses(doses)
        problem._settle()
        problem.conserved = as_conserved(self.conserved if conserved is None else conserved)
        settings = {"start": start, "breaks": breaks, "doses": doses, "conserved": conserved}
        problem.vary = partial(self._varied, deepcopy(settings), further or {})
        return problem

    def _varied(
        self, settings: dict[str, Any], further: Mapping[str, float], changes: Mapping[str, Any]
    ) -> "Problem":
        own = {name: value for name, value in changes.items() if name not in further}
        further = {name: as_number(name, changes.get(name, value)) for name, value in further.items()}
        return self.with_parameters(own).adjusted(**settings, further=further)

    def evaluate(self, formula: Any, key: tuple[Any, ...]) -> float:
        """The value of a number, or of a formula in the parameters, that the setting with this key holds."""
        return evaluate(formula, key, self.parameters)

    def _state(self, start: Any) -> Array:
        if isinstance(start, Mapping):
            start = {
                name: self.evaluate(x, ("problem", "start", str(name))) if isinstance(x, str) else x
                for name, x in start.items()
            }
            if self.singular and self.start is None:  # algebraic variables need no first values
                unseen = np.flatnonzero(abs(self.singular.matrix).sum(axis=0) == 0)
                start = {self.variables[i]: 0.0 for i in unseen} | start
        return _state(start, self.variables, self.start)

    @property
    def doses(self) -> tuple[Dose, ...]:
        return self.jumps.doses if self.jumps else ()

    @property
    def jump(self) -> Callable[[float, Array], Array] | None:
        """after_jump, or None if there are no jumps."""
        return self.jumps.after if self.jumps else None

    def after_jump(self, t: float, u: Array) -> Array:
        """The states (…, d) at t, from those just before it."""
        return self.jumps.after(t, u) if self.jumps else u

    def _add_doses(self, given: Any) -> None:
        if doses := as_doses(given, self.variables, self.evaluate):
            self.set_jumps(Jumps(self.d, self.doses + doses, self.jumps.events if self.jumps else None))

    def set_jumps(self, jumps: Jumps | None) -> None:
        """For whatever builds a problem. With jumps it is not autonomous, even where f is."""
        self._f_is_autonomous = self._f_is_autonomous if self.jumps else self.autonomous
        self.jumps, self.autonomous = jumps, self._f_is_autonomous and not jumps
        if jumps:  # a jump changes an energy by an amount that depends on the state
            self.structure = replace(self.structure, energy=None)

    def undosed(self, changes: Mapping[str, Any] | None = None) -> "Problem":
        """This problem without its jumps, and with these parameters changed."""
        dosed = self.with_parameters(changes or {})
        if not dosed.jumps:
            return dosed
        problem = copy(dosed)
        problem.set_jumps(None)
        problem.vary = dosed.undosed
        return problem

    def with_parameters(self, changes: Mapping[str, Any]) -> "Problem":
        """This problem with other values of some parameters. The start and derived constants follow them."""
        if not changes:
            return self
        if self.vary is None:
            raise InputError(
                "This Problem is ready made. Pass a function that takes the parameters and returns one."
            )
        return self.vary(changes)

    def check_size(self) -> None:
        """Raise now the ModelError for an f that is too large and too dense to difference."""
        if not (self.has_jacobian or self._stiff):
            self._differencer.refuse_if_too_dense(0.0, np.ones(self.d) if self.start is None else self.start)

    def verify(self, t: float, u: Array) -> None:
        """Check a supplied Jacobian or preconditioner against f near this state, before any computation."""
        if self._verified:
            return
        u = np.asarray(u, dtype=float)
        if self.algebra:
            self.algebra.problem.verify(t, self.algebra.contract(u))
            return
        with np.errstate(all="ignore"):
            # At the user's own state an exception is a fault of the model; at the probes it need not be.
            self.f(t, u), self.jac(t, u)
            if self._stiff:
                self._verified = check_preconditioner(self._matrix_free(t, u))
                return
            place = self._jac.place if self._jac is not None else ""
            self._verified = check_jacobian(self._f.probe, self._derivative, t, u, self.variables, place)

    def explain_nonfinite(self, t: float, u: Array) -> str | None:
        """Why f or its Jacobian is not finite at this state, as a sentence; None if both are."""
        t, u = float(t), np.asarray(u, dtype=float)
        if not np.isfinite(u).all():
            i = int(np.argmin(np.isfinite(u)))
            return f"The state itself is not finite at t = {t:.6g}: {self.variables[i]} = {u[i]}."
        if self.algebra:
            return self.algebra.problem.explain_nonfinite(t, self.algebra.contract(u))
        with np.errstate(all="ignore"):
            rates = self._f.one(t, u)
            if not np.isfinite(rates).all():
                if cause := self.uncovered(t):
                    return f"f is not known at t = {t:.6g}, since {cause}."
                i = int(np.argmin(np.isfinite(rates)))
                what = self._f.mishap(t, u) or f"The rate of {self.variables[i]} is {_kind(rates[i])}"
                advice = COMPLEX_ADVICE * what.endswith("complex number")
                return f"{what} at {self._describe(t, u, i)}{self._f.origin()}.{advice}"
            entry = _first_nonfinite(
                self._matrix_free(t, u).K.sketch() if self._stiff else self._derivative(t, u)
            )
            if entry is None:
                return None
            i, j, value = entry
            what = f"The derivative of {self.variables[i]}' by {self.variables[j]} is {_kind(value)}"
            if self._jac is None:
                return f"{what} at {self._describe(t, u, j)}."
            return f"{self._jac.mishap(t, u) or what} at {self._describe(t, u, j)}{self._jac.origin()}."

    def _describe(self, t: float, u: Array, around: int) -> str:
        first = max(0, min(around - MAX_STATE_SHOWN // 2, self.d - MAX_STATE_SHOWN))
        listed = range(first, min(self.d, first + MAX_STATE_SHOWN))
        values = ", ".join(f"{self.variables[i]} = {u[i]:.6g}" for i in listed)
        return f"t = {t:.6g}, where {values}{', …' * (self.d > MAX_STATE_SHOWN)}"


class ExactProblem(Problem):
    """A problem whose batched f and jac are nairm's own, and so need neither guards nor verifying.

    f_one and jac_one are faster forms for a single state. If f is quadratic, the kernels can run it too.
    """

    _is_own = True

    def __init__(
        self,
        f: Callable[[Array, Array], Array],
        jac: Callable[[Array, Array], Any],
        *,
        f_one: Callable[[Any, Array], Array] | None = None,
        jac_one: Callable[[Any, Array], Any] | None = None,
        quadratic: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(f, jac, batched=True, **options)
        for function, one in ((self._f, f_one), (self._jac, jac_one)):
            if function and one:
                function.one = partial(_on_floats, one)
        if quadratic and self.d <= MOST_RECORDED:
            self.recorder = cache(self._recorded)

    def _recorded(self) -> Tape:
        from nairm_cli.problems.equations.recording import record_quadratic

        return record_quadratic(self)


def _on_floats(function: Callable[[Any, Array], Any], t: Any, u: Any) -> Any:
    return function(t, np.asarray(u, dtype=float))


def as_conserved(value: Any) -> str:
    """auto or none."""
    word = "none" if value is None else value.strip().lower() if isinstance(value, str) else None
    if word not in ("auto", "none"):
        raise InputError(
            f'conserved must be "auto" or "none", not {quoted(value)}.', ("problem", "conserved")
        )
    return word


def _names(variables: Any) -> tuple[str, ...]:
    if isinstance(variables, Integral) and not isinstance(variables, bool):
        if not 1 <= int(variables) <= MAX_DIMENSION:
            raise InputError(f"variables must be between 1 and {MAX_DIMENSION:,}, not {quoted(variables)}.")
        return tuple(f"u{i + 1}" for i in range(int(variables)))
    if isinstance(variables, str | set | frozenset) or not isinstance(variables, Iterable):
        raise InputError(f"variables must be a list of names, or their number, not {quoted(variables)}.")
    names = tuple(variables)
    if not 1 <= len(names) <= MAX_DIMENSION:
        raise InputError(f"variables must hold between 1 and {MAX_DIMENSION:,} names, not {len(names):,}.")
    for name in names:
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"Each of variables must be a name, as printable text; {quoted(name)} is not.")
    if len(set(names)) < len(names):
        raise InputError(f"variables names {quoted(Counter(names).most_common(1)[0][0])} more than once.")
    return tuple(map(str, names))


def _state(start: Any, variables: tuple[str, ...], default: Array | None) -> Array:
    d, key = len(variables), ("problem", "start")
    if isinstance(start, Mapping):
        values = dict.fromkeys(variables) if default is None else dict(zip(variables, default, strict=True))
        for name in start:
            if name not in values:
                hint = suggestion(name, variables, "The variables are")
                raise InputError(
                    f"start names {quoted(name)}, which is no variable.{hint}", (*key, str(name))
                )
        values.update(start)
        if missing := [name for name, value in values.items() if value is None]:
            raise InputError(f"start has no value for {quoted(missing[0])}. Give every variable.", key)
        start = list(values.values())
    try:
        if np.iscomplexobj(start) and np.imag(start).any():
            raise InputError(f"start must be real.{COMPLEX_ADVICE}", key)
        state = np.array(np.real(start), dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError):
        state = np.empty(0)
    if state.shape != (d,) or not np.isfinite(state).all():
        raise InputError(f"start must be {d} finite numbers, one for each variable.", key)
    return state


def _kind(value: float) -> str:
    return "NaN" if np.isnan(value) else "infinite"


def _first_nonfinite(matrix: Any) -> tuple[int, int, float] | None:
    """The row, column and value of such an entry of a dense or sparse matrix."""
    entries = as_csc(matrix).tocsr().tocoo()
    found = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    return next((entry for entry in found if not math.isfinite(entry[2])), None)
