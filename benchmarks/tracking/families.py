"""The systems of the study."""

from benchmarks.published.tuning import TUNING
from benchmarks.tracking.fibrations import Cycle, Heat, Hidden
from benchmarks.tracking.isochrons import Published

CYCLES = (
    "fitzhugh-nagumo",
    "hodgkin-huxley",
    "morris-lecar",
    "circadian-per",
    "repressilator",
    "rosenzweig-macarthur",
)
BENT = (("b", "0.8*tanh(a)"), ("a", "0.5*sin(b)"))
MOVING = (("b", "sin(a + 2*t)"), ("a", "0.6*tanh(b) + 0.3*cos(t)"), ("b", "0.2*a"))
WOVEN = (("b", "0.5*sin(a)*cos(c)"), ("a", "0.7*tanh(b)"), ("c", "0.4*sin(b + a)"), ("b", "0.3*c"))


def _late(name: str, clock: str, at: float, width: float) -> Hidden:
    """b drives a only while the clock passes `at`, through a Gaussian whose integral is 3 √π."""
    slow = {"a": f"-a/5 + 3/{width}*exp(-(({clock} - {at})/{width})^2)*b"} | (
        {} if clock == "t" else {clock: "1"}
    )
    drift = f"3*sqrt(pi)*b*exp(-2.8*({at} - {clock}) + (1.4*{width})^2)"
    return Hidden(name, slow, {"b": "-3*b"}, (("b", "a/2"), ("a", "b/3")), drift=drift)


FAMILIES = (
    Hidden("linear", {"a": "-a"}, {"b": "-5*b"}, (("b", "2*a"), ("a", "3*b"))),
    Hidden("bent", {"a": "-a"}, {"b": "-10*b"}, BENT),
    Hidden("bent-forced", {"a": "-a + 0.3*sin(t)"}, {"b": "-10*b"}, BENT),
    Hidden("gap-3", {"a": "-a + 0.3*sin(t)"}, {"b": "-3*b"}, BENT),
    Hidden("gap-2", {"a": "-tanh(a)"}, {"b": "-2*b"}, BENT),
    Hidden("stiff", {"a": "-sin(a)"}, {"b": "-1e6*b*(1 + b^2)"}, BENT),
    Hidden("far", {"a": "cos(t) - tanh(a)"}, {"b": "-20*b*(1 + b^2/10)"}, BENT, reach=10),
    Hidden("growing", {"a": "a - a^3/9"}, {"b": "-(6 + sin(a))*b"}, BENT),
    Hidden("moving", {"a": "sin(3*t) - tanh(a)"}, {"b": "-(8 + 3*cos(t))*b"}, MOVING),
    Hidden("lulls", {"a": "-a/10"}, {"b": "-(3 + 4*sin(2*t))*b"}, BENT),
    Hidden("oblique", {"a": "-tanh(a)"}, {"b": "-12*b"}, (("b", "0.02*sin(a)"), ("a", "30*b")), reach=0.1),
    Hidden("scaled", {"a": "-tanh(a)"}, {"b": "-15*b"}, BENT, scales=(1e4, 1e-3), rate=1e5),
    Hidden("slow-clock", {"a": "1 - cos(a)/2"}, {"b": "-7*b"}, BENT, rate=1e-4),
    _late("pulse-soon", "t", 1.5, 0.01),
    _late("pulse-late", "t", 4.5, 0.01),
    _late("swell-late", "t", 5, 0.4),
    _late("encounter", "c", 4.5, 0.3),
    Hidden("ringing", {"a": "-tanh(a)/2"}, {"b": "-4*b + 25*c", "c": "-4*c - 25*b"}, WOVEN),
    Hidden("non-normal", {"a": "-tanh(a)/2"}, {"b": "-5*b + 30*c", "c": "-6*c"}, WOVEN, reach=0.3),
    Hidden("pendulum", {"a": "c", "c": "-sin(a) - c/10 + cos(t)/2"}, {"b": "-(8 + cos(a))*b"}, WOVEN),
    Hidden("two-rates", {"a": "-a/100", "c": "-2*tanh(c) + a"}, {"b": "-12*b"}, WOVEN),
    Hidden(
        "lorenz",
        {"a": "10*(c - a)", "c": "28*a - c - a*e", "e": "a*c - 8*e/3"},
        {"b": "-150*b", "g": "-400*g + 50*b*sin(a)"},
        (("b", "sin(a/3) + e/20"), ("g", "tanh(c/5)"), ("a", "tanh(b)"), ("e", "2*sin(g)")),
        centre=(5, 8, 20),
    ),
    Cycle("cycle", mu=2, c=0.5),
    Cycle("cycle-weak", mu=0.1, c=1),
    Cycle("cycle-sheared", mu=1, c=4),
    *(Published(model) for model in TUNING if model.name in CYCLES),
    Heat("heat-2000", 2000),
)
