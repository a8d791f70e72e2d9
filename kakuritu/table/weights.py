"""Weights: ints and Fractions stay exact, and floats never underflow or overflow.

A weight is a plain float while it is far from the ends of the float range, and a `Wide` beyond.
Combine weights with `mul`, `add` and `div`, which move between the two.
"""

from __future__ import annotations

import contextlib
import functools
import math
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from kakuritu.errors import brief

# A Fraction is a weight too. Like the int, it is left out of the type so that users' arithmetic
# on weights checks without casts.
Weight = float
K = TypeVar("K")

TINY, HUGE = 1e-300, 1e300
_LN2 = math.log(2)
_EXACT = 2**53  # A smaller int is a float too.


def split(weight: Any) -> tuple[float, int]:
    """Mantissa and binary exponent."""
    if type(weight) is Wide:
        return weight.mantissa, weight.exponent
    if isinstance(weight, float):
        return math.frexp(weight)
    top, bottom = int(weight.numerator), int(weight.denominator)
    shift = top.bit_length() - bottom.bit_length()
    mantissa, exponent = math.frexp((top << max(-shift, 0)) / (bottom << max(shift, 0)))
    return mantissa, exponent + shift


def ldexp(mantissa: float, exponent: int) -> Weight:
    """`mantissa * 2**exponent`."""
    mantissa, shift = math.frexp(mantissa)
    exponent += shift
    if -990 < exponent < 990 or not mantissa:
        return math.ldexp(mantissa, exponent)
    return Wide(mantissa, exponent) if math.isfinite(mantissa) else mantissa


def _product(a: Any, b: Any) -> Weight:
    (m, e), (n, f) = split(a), split(b)
    return ldexp(m * n, e + f)


def _quotient(a: Any, b: Any) -> Weight:
    (m, e), (n, f) = split(a), split(b)
    return ldexp(m / n, e - f)


def _sum(a: Any, b: Any) -> Weight:
    (m, e), (n, f) = split(a), split(b)
    top = max(e, f) if m and n else e if m else f
    return ldexp(math.ldexp(m, e - top) + math.ldexp(n, f - top), top)


def _difference(a: Any, b: Any) -> Weight:
    return _sum(a, -b)


def _arithmetic(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    def method(self: Wide, other: Any) -> Any:
        if not isinstance(other, numbers.Real):
            return NotImplemented
        other = other if isinstance(other, float | numbers.Rational) else float(other)
        return operation(other, self) if reflected else operation(self, other)

    return method


def _comparison(compare: Callable[[float, float], bool]) -> Any:
    return _arithmetic(lambda a, b: compare(split(_difference(a, b))[0], 0))


class Wide(float):
    """A float with an exponent of any size.

    Arithmetic, comparison and printing use the true value. Code that reads it as a plain float,
    such as `math.log`, sees the nearest one: zero or infinity. Pickles name this class, so it must
    stay importable from here.
    """

    __slots__ = ("exponent", "mantissa")

    mantissa: float
    exponent: int

    def __new__(cls, mantissa: float, exponent: int) -> Wide:
        self = float.__new__(
            cls, mantissa * math.inf if exponent > 1024 else math.ldexp(mantissa, exponent)
        )
        self.mantissa, self.exponent = mantissa, exponent
        return self

    __mul__ = __rmul__ = _arithmetic(_product)
    __add__ = __radd__ = _arithmetic(_sum)
    __sub__, __rsub__ = _arithmetic(_difference), _arithmetic(_difference, reflected=True)
    __truediv__, __rtruediv__ = _arithmetic(_quotient), _arithmetic(_quotient, reflected=True)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)

    def __neg__(self) -> Wide:
        return Wide(-self.mantissa, self.exponent)

    def __abs__(self) -> Wide:
        return Wide(abs(self.mantissa), self.exponent)

    def __bool__(self) -> bool:
        return True

    def __hash__(self) -> int:
        return hash(float(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return Wide, (self.mantissa, self.exponent)

    def __repr__(self) -> str:
        return format(self, ".10g")

    def __format__(self, spec: str) -> str:
        if spec[-1:] not in ("e", "g", ""):
            return format(float(self), spec)
        power = math.log10(abs(self.mantissa)) + self.exponent / 4 * (4 * math.log10(2))
        decade = math.floor(power)
        leading = math.copysign(10 ** (power - decade), self.mantissa)
        digits, _, carry = format(leading, spec.rstrip("eg") + "e").partition("e")
        if not spec.endswith("e"):
            digits = format(float(digits), spec or ".10g")
        if abs(float(digits)) == 10:
            digits, carry = digits.replace("10", "1"), str(int(carry) + 1)
        return f"{digits}e{decade + int(carry):+}"


_WIDE, _PLAIN = {Wide}, {int, float}


def mul(a: Weight, b: Weight) -> Weight:
    if type(a) is float and type(b) is float:
        product = a * b
        return product if TINY < product < HUGE else _product(a, b)
    if type(a) is int and a == 1:
        return b
    if type(b) is int and b == 1:
        return a
    if type(a) is int and type(b) is float and 0 < a < _EXACT:
        return mul(float(a), b)
    if type(a) is Wide and type(b) is float:
        return ldexp(a.mantissa * b, a.exponent) if TINY < b < HUGE else _product(a, b)
    return _product(a, b) if isinstance(a, float) or isinstance(b, float) else a * b


def add(a: Weight, b: Weight) -> Weight:
    if type(a) is float and type(b) is float:
        result = a + b
        return result if result < HUGE else _sum(a, b)
    if type(a) is int and a == 0:
        return b
    return _sum(a, b) if isinstance(a, float) or isinstance(b, float) else a + b


def div(a: Weight, b: Weight) -> Weight:
    """A Fraction if one of them is and the other is exact. Two ints give a float."""
    if type(a) is float and type(b) is float:
        ratio = a / b
        if TINY < ratio < HUGE:
            return ratio
    elif type(a) is int and type(b) is float and not a and b:
        return 0.0
    elif is_fraction(a) or is_fraction(b):
        return _quotient(a, b) if isinstance(a, float) or isinstance(b, float) else a / b
    elif type(b) is int and b == 1:
        return a if isinstance(a, float) else _quotient(a, b)
    return _quotient(a, b)


def ratio(a: Weight, b: Weight) -> Weight:
    """Do as `div` does, but keep the quotient of two ints exact."""
    if type(a) is int and type(b) is int:
        return a if b == 1 else Fraction(a, b)  # type: ignore[return-value]
    return div(a, b)


def scaled(found: Mapping[K, Weight], scale: Weight) -> Mapping[K, Weight]:
    """Multiply each weight by the scale. The result may be the very mapping."""
    return found if type(scale) is int and scale == 1 else _each(found, scale, operator.mul, mul)


def divided(found: Mapping[K, Weight], whole: Weight) -> dict[K, Weight]:
    return _each(found, whole, operator.truediv, div)


def _each(found: Mapping[K, Weight], other: Weight, plain: Any, safe: Any) -> dict[K, Weight]:
    """Apply an operation to each weight: the `plain` one, if floats can hold all its results."""
    if type(other) is float and found and _PLAIN.issuperset(map(type, found.values())):
        with contextlib.suppress(OverflowError):
            results = {key: plain(weight, other) for key, weight in found.items()}
            if min(results.values()) > TINY and max(results.values()) < HUGE:
                return results
    return {key: safe(weight, other) for key, weight in found.items()}


def total(weights: Iterable[Weight]) -> Weight:
    listed: list[Any] = list(weights)
    first = type(listed[0]) if listed else None
    if first is float:
        try:
            if TINY < (result := sum(listed)) < HUGE:
                return result
        except OverflowError:  # An int or a Fraction is beyond the floats.
            pass
    elif first is Wide and set(map(type, listed)) == _WIDE:
        top = max([weight.exponent for weight in listed])
        return ldexp(sum([math.ldexp(w.mantissa, w.exponent - top) for w in listed]), top)
    zero: Weight = 0
    return functools.reduce(add, listed, zero)


def is_nearly_one(whole: Weight) -> bool:
    """Say whether a sum of weights looks rounded: 0.33 three times does, and 0.9 does not."""
    return 1e-14 < abs(whole - 1) < 0.0201


def is_fraction(weight: object) -> bool:
    return type(weight) is Fraction


def exp(log_weight: float) -> Weight:
    if -690 < log_weight < 690:
        return math.exp(log_weight)
    if log_weight == -math.inf:
        return 0.0
    if abs(log_weight) > HUGE:  # The exponent may be beyond the floats.
        return Wide(0.5, round(Fraction(log_weight) / Fraction(_LN2)))
    exponent, rest = divmod(log_weight, _LN2)
    return ldexp(math.exp(rest), int(exponent))


def log(weight: Weight) -> float:
    if not weight:
        return -math.inf
    if type(weight) is float or type(weight) is int:
        return math.log(weight)
    mantissa, exponent = split(weight)
    if abs(exponent) > HUGE:
        try:
            return float(exponent * Fraction(_LN2))
        except OverflowError:
            return math.inf if exponent > 0 else -math.inf
    return math.log(2 * mantissa) + (exponent - 1) * _LN2


def to_fraction(weight: Weight) -> Fraction:
    if type(weight) is Wide:
        return Fraction(weight.mantissa) * Fraction(2) ** weight.exponent
    return Fraction(weight)


def to_float(weight: Any) -> Weight:
    return ldexp(*split(weight))


def as_weight(weight: Any, name: str = "A weight") -> Weight:
    """A user's number as a weight, or an error that says what is wrong with it."""
    if type(weight) is float and TINY < weight < HUGE:
        return weight
    if isinstance(weight, np.generic | np.ndarray) and weight.ndim == 0:
        weight = weight.tolist()  # None, if it is masked.
    if isinstance(weight, Decimal):
        weight = Fraction(weight) if weight.is_finite() else math.nan
    if not isinstance(weight, numbers.Real):
        raise TypeError(f"{name} must be a number, not {brief(weight)}.")
    number: Any = weight
    if isinstance(weight, numbers.Integral):
        number = int(weight)
    elif isinstance(weight, numbers.Rational):
        number = Fraction(weight)
    elif type(number) is not Wide:
        if not math.isfinite(weight):
            raise ValueError(
                f"{name} must be finite, not {brief(weight)}. Look for a division by zero or an "
                "overflow, and give a very large or small weight as a logarithm, to factor()."
            )
        number = to_float(float(weight))
    if number < 0:
        raise ValueError(
            f"{name} cannot be negative, but this is {brief(weight)}. "
            "Pass a logarithm to factor(), and clamp a rounding error with max(weight, 0)."
        )
    result: Weight = number
    return result


def is_mapping(thing: object) -> bool:
    """From values to weights. A pandas Series counts."""
    return hasattr(thing, "items")


def as_pairs(pairs: Any, name: str) -> list[tuple[Weight, Any]]:
    """Checked `(weight, value)` pairs, of those or of a mapping. `name` was given them."""
    if is_mapping(pairs):
        return [(as_weight(weight), value) for value, weight in pairs.items()]
    checked = []
    for pair in pairs:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(
                f"{name} takes (weight, value) pairs or a {{value: weight}} dict, but was given "
                f"the item {brief(pair)}. For equally likely values write choice(values)."
            )
        weight, value = pair
        if type(weight) is not float or not TINY < weight < HUGE:
            swapped = isinstance(weight, bool) and isinstance(value, float | Fraction)
            if swapped or not isinstance(weight, numbers.Number | np.bool_ | np.ndarray):
                raise TypeError(
                    f"{name} takes pairs in the order (weight, value), but was given "
                    f"{brief(pair)}. Swap them, or write a {{value: weight}} dict."
                )
            weight = as_weight(weight)
        checked.append((weight, value))
    return checked
