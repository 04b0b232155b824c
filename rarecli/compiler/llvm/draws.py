"""Emit the code of random draws: a xoshiro256++ stream for each lane, and the primitive draws."""

import math
from collections.abc import Callable, Sequence

from rarecli.compiler.layout import BLOCK
from rarecli.compiler.llvm import elementary
from rarecli.compiler.llvm.elementary import log, log_of_positive
from rarecli.compiler.llvm.vectors import BITS, REAL, LlvmFunction, Vector, VectorVariable

STREAM_WORDS = 4 * BLOCK
"""The number of 64-bit words in the state of a kernel's generators: four for each lane."""
_SMALL_MEAN = 10
"""The mean below which Poisson and binomial draws are made by inversion, and not by rejection."""
_BUFFERED = ("exponential", "normal")
"""The distributions that are drawn ahead into a buffer, in a loop that has the registers to itself.
What is left in the buffer when the kernel returns is thrown away."""
_BUFFER_VECTORS = 8
"""The number of vectors that such a buffer holds, roughly."""


class Draws:
    """The emitter of a kernel's random draws. Each draw is a vector with a value for every lane.

    It has a method for each of `primitives.PRIMITIVES`, under the same name. The generators' state
    lives in registers between `__init__` and `save`.
    """

    def __init__(self, function: LlvmFunction, pointer: str, distributions: Sequence[str]) -> None:
        self.function = function
        self.addresses = [
            function.scalar(f"getelementptr i64, ptr {pointer}, i64 {word * BLOCK}")
            for word in range(4)
        ]
        self.words = [
            VectorVariable(
                function.vector(f"load <{function.width} x i64>, ptr {at}, align 8", BITS)
            )
            for at in self.addresses
        ]
        self._unused: dict[str, list[str]] = {}
        """For each buffered distribution, the addresses of the draws that are yet to be used."""
        needs_normals = {"normal", "gamma"}.intersection(distributions)
        self._next_exponential = VectorVariable(self._exponential()) if needs_normals else None
        """The exponential draw that gives the radius of the next pair of normals."""

    def save(self) -> None:
        """Emit the code that stores the generators' state back in memory."""
        for word, address in zip(self.words, self.addresses, strict=True):
            self.function.body.append(f"store {word.get()}, ptr {address}, align 8")

    def _bits(self) -> Vector:
        """Return 64 random bits for each lane, and advance the generators."""
        s0, s1, s2, s3 = (word.get() for word in self.words)
        result = _rotate(s0 + s3, 23) + s0
        s2, s3 = s2 ^ s0, s3 ^ s1
        state = (s0 ^ s3, s1 ^ s2, s2 ^ (s1 << 17), _rotate(s3, 45))
        for word, value in zip(self.words, state, strict=True):
            word.set(value)
        return result

    def uniform(self) -> Vector:
        """Return a uniform draw from [0, 1)."""
        return _one_to_two(self._bits()) - 1

    def exponential(self) -> Vector:
        """Return an exponential draw of mean 1, from those that `prepare_buffers` made ready."""
        return self.function.load(self._unused["exponential"].pop())

    def normal(self) -> Vector:
        """Return a standard normal draw, from those that `prepare_buffers` made ready."""
        return self.function.load(self._unused["normal"].pop())

    def prepare_buffers(self, distributions: Sequence[str], repeated: bool) -> None:
        """Make ready the buffered draws of the code that follows, given each draw's distribution.

        Code that is `repeated` waits for its own results, so it does best to draw a little at each
        iteration.
        """
        for name in _BUFFERED:
            if count := distributions.count(name):
                uses = 1 if repeated else max(_BUFFER_VECTORS // count, 1)
                self._unused[name] = self._buffered(name, count, uses)

    def _buffered(self, name: str, count: int, uses: int) -> list[str]:
        """Return the addresses of `count` fresh draws, in a buffer that lasts for `uses` passes."""
        f, kind = self.function, f"<{self.function.width} x double>"
        together = 2 if name == "normal" else 1
        size = math.lcm(count * uses, together)
        buffer, used = f.entry_slot(f"[{size} x {kind}]"), f.entry_slot("i64", size)
        empty = f.scalar(f"icmp eq i64 {f.scalar(f'load i64, ptr {used}')}, {size}")
        with f.only_if(empty if size > count else "true"):
            with f.counted_loop(size // together) as iteration:
                place = f.address(f"[{together} x {kind}]", buffer, iteration)
                values = self._normals() if name == "normal" else [self._exponential()]
                for index, value in enumerate(values):
                    value.store(f.address(kind, place, index))
            f.body.append(f"store i64 0, ptr {used}")
        end = f.address(kind, buffer, f.add_to(used, count))
        return [f.address(kind, end, -1 - index) for index in range(count)]

    def _exponential(self) -> Vector:
        return -log_of_positive(_inside_unit(self._bits()))

    def _normals(self) -> Sequence[Vector]:
        """Return two independent standard normal draws, by the Box–Muller method.

        The logarithm is taken one pair ahead, so that the square root need not wait for it.
        """
        assert self._next_exponential
        radius = self._next_exponential.get().intrinsic("sqrt")
        self._next_exponential.set(self._exponential())
        bits = self._bits()
        sine, cosine = elementary.sine_and_cosine(_one_to_two(bits) - 1.5, math.sqrt(2))
        # A spare bit picks the half of the circle.
        return radius * sine, ((radius * cosine).cast(BITS) ^ (bits << 63)).cast(REAL)

    def gamma(self, shape: Vector) -> Vector:
        """Return a gamma draw of unit scale, by Marsaglia and Tsang's rejection method.

        A shape a below 1 is drawn as a + 1, and multiplied by U^(1/a) for a uniform U.
        """
        shape = ((shape > 0) & (shape < 1e300)).choose(shape, 1)  # The model's check reports it.
        small = shape < 1
        d = small.choose(shape + 1, shape) - 1 / 3
        c = 1 / (d * 9).intrinsic("sqrt")
        result = VectorVariable(shape.lift(-1))
        with self.function.loop() as loop:
            z = self.function.load(self._buffered("normal", 1, 1)[0])
            root = c.fma(z, 1)
            v = root * root * root
            accept = (v > 0) & (-self._exponential() < (z * z).fma(0.5, d * (1 - v + log(v))))
            result.set((accept & (result.get() < 0)).choose(d * v, result.get()))
            loop.leave_unless((result.get() < 0).any())
        return result.get() * small.choose(elementary.exp(-self._exponential() / shape), 1)

    def poisson(self, mean: Vector) -> Vector:
        """Return a Poisson draw: by inversion for a small mean, and otherwise by rejection."""
        mean = ((mean >= 0) & (mean < math.inf)).choose(mean, 0)
        small = mean < _SMALL_MEAN
        low = small.choose(mean, 0)
        inverted = self._by_inversion(elementary.exp(-low), lambda k: low)
        return small.choose(inverted, self._large_poisson(mean))

    def binomial(self, n: Vector, p: Vector) -> Vector:
        """Return a binomial draw. The rarer outcome is counted, by inversion if few are
        expected."""
        n = ((n >= 0) & (n < 1e300)).choose(n.intrinsic("floor"), 0)
        p = ((p >= 0) & (p <= 1)).choose(p, 0)
        rarer = p.at_most(1 - p)
        small = n * rarer < _SMALL_MEAN
        low = small.choose(rarer, 0)
        log_miss = (low < 1e-5).choose(-low * low.fma(low.fma(1 / 3, 0.5), 1), log(1 - low))
        odds = low / (1 - low)
        inverted = self._by_inversion(elementary.exp(n * log_miss), lambda k: (n - k + 1) * odds)
        count = small.choose(inverted, self._large_binomial(n, rarer, small))
        return (p > 0.5).choose(n - count, count)

    def _large_binomial(self, n: Vector, p: Vector, skipped: Vector) -> Vector:
        """Return a binomial draw for p ≤ 1/2, by Hörmann's transformed rejection (BTRS)."""
        result = VectorVariable(skipped.choose(0, -1))
        with self.function.loop() as loop:
            loop.leave_unless((result.get() < 0).any())
            spread = (n * p * (1 - p)).intrinsic("sqrt")
            b = spread.fma(2.53, 1.15)
            a = b.fma(0.0248, p.fma(0.01, -0.0873))
            u, v = self.uniform() - 0.5, self.uniform()
            edge = 0.5 - abs(u)
            k = ((a * 2 / edge + b) * u + n * p + 0.5).intrinsic("floor")
            mode = ((n + 1) * p).intrinsic("floor")
            squeeze = (edge >= 0.07) & (v <= 0.92 - 4.2 / b)
            hat = log(v * (5.1 / b + 2.83) * spread / (a / (edge * edge) + b))
            height = (k - mode) * log(p / (1 - p)) + (_log_factorial(mode) - _log_factorial(k))
            height = height + (_log_factorial(n - mode) - _log_factorial(n - k))
            accept = (k >= 0) & (k <= n) & (squeeze | (hat <= height))
            result.set((accept & (result.get() < 0)).choose(k, result.get()))
        return result.get()

    def _by_inversion(self, first: Vector, growth: Callable[[Vector], Vector]) -> Vector:
        """Return a count with P(0) = `first` and P(k) = P(k − 1) × growth(k) / k, by inversion."""
        term = VectorVariable(first)
        rest, count = VectorVariable(self.uniform() - term.get()), VectorVariable(first.lift(0))
        index = VectorVariable(first.lift(0))
        with self.function.loop() as loop:
            going = (rest.get() >= 0) & (term.get() > 1e-20)  # Rounding may leave `rest` above 0.
            loop.leave_unless(going.any())
            index.set(index.get() + 1)
            term.set(term.get() * growth(index.get()) / index.get())
            count.set((going & (term.get() > 0)).choose(index.get(), count.get()))
            rest.set(rest.get() - term.get())
        return count.get()

    def _large_poisson(self, mean: Vector) -> Vector:
        """Return a Poisson draw by Hörmann's transformed rejection (PTRS) where the mean is
        large."""
        result = VectorVariable((mean < _SMALL_MEAN).choose(0, -1))
        with self.function.loop() as loop:
            loop.leave_unless((result.get() < 0).any())
            b = mean.intrinsic("sqrt").fma(2.53, 0.931)
            a = b.fma(0.02483, -0.059)
            u, v = self.uniform() - 0.5, self.uniform()
            edge = 0.5 - abs(u)
            k = ((a * 2 / edge + b) * u + mean + 0.43).intrinsic("floor")
            squeeze = (edge >= 0.07) & (v <= 0.9277 - 3.6224 / (b - 2))
            hat = log(v * (1.1328 / (b - 3.4) + 1.1239) / (a / (edge * edge) + b))
            accept = (k >= 0) & (squeeze | (hat <= k * log(mean) - mean - _log_factorial(k)))
            result.set((accept & (result.get() < 0)).choose(k, result.get()))
        return result.get()


def _rotate(bits: Vector, by: int) -> Vector:
    return bits.intrinsic("fshl", bits, by)


def _one_to_two(bits: Vector) -> Vector:
    """Return a uniform number in [1, 2), whose mantissa is the upper 52 of these bits."""
    return ((bits >> 12) | elementary.ONE_BITS).cast(REAL)


def _inside_unit(bits: Vector) -> Vector:
    """Return a uniform number in (0, 1): the midpoint of one of 2^52 equal cells."""
    return _one_to_two(bits) - (1 - 2.0**-53)


def _log_factorial(k: Vector) -> Vector:
    """Return log k!, from Stirling's series for log (k + 8)!, less the eight extra factors."""
    x, extra = k + 9, k + 1
    for offset in range(2, 9):
        extra = extra * (k + offset)
    series = elementary.polynomial(1 / (x * x), [1 / 12, -1 / 360, 1 / 1260, -1 / 1680]) / x
    return (x - 0.5) * log(x) - x + math.log(2 * math.pi) / 2 + series - log(extra)
