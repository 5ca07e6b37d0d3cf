"""A thin layer over llvmlite's builder, so that kernels read like Python.

An operator on a `Value` computes nothing. It writes an instruction into a `Function`, and `with f.loop(...)` or `with
f.when(...)` writes a loop or a branch around the instructions inside it. A Python `for` or `if` therefore only shapes
the code. jit.py compiles the result.

Every value is a 64-bit word or a vector of them, and addresses are words too. Comparisons are signed. A *raw* value is
llvmlite's own, and may have any type.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from typing import Any

from llvmlite import ir

ENTRY = "run"  # This is the name of a module's one public function.
LINE_WORDS = 8  # A cache line has this many words.
# Calling a type makes a constant of it.
BIT, BYTE, QUARTER, HALF, WORD = (ir.IntType(bits) for bits in (1, 8, 16, 32, 64))
FLOAT, DOUBLE = ir.FloatType(), ir.DoubleType()


def vector(lanes: int, element: Any = WORD) -> Any:
    return ir.VectorType(element, lanes) if lanes > 1 else element


class _Repeated(ir.Constant):
    """A vector with one number in every lane. Written as such, it keeps the source short and quick to compile."""

    def __init__(self, lanes: int, number: int) -> None:
        self.type, self.constant = vector(lanes), int(number)

    def get_reference(self) -> str:
        return f"splat (i64 {self.constant})"


@lru_cache(maxsize=256)
def _listed(*indices: int) -> Any:
    """Gives a shuffle's list of lanes. A kernel uses few lists many times, and each takes long to write out."""
    return vector(len(indices), HALF)(list(indices))


def _operator(name: str) -> Callable[["Value", "Operand"], "Value"]:
    def apply(self: "Value", other: "Operand") -> "Value":
        return Value(self.function, getattr(self.function.builder, name)(*self.function.matched(self, other)))

    return apply


def _comparison(sign: str) -> Callable[["Value", "Operand"], "Value"]:
    def apply(self: "Value", other: "Operand") -> "Value":
        return Value(self.function, self.function.builder.icmp_signed(sign, *self.function.matched(self, other)))

    return apply


class Value:
    def __init__(self, function: "Function", raw: Any) -> None:
        self.function, self.raw = function, raw
        self.lanes: int = getattr(raw.type, "count", 1)
        self._halves: tuple[Value, Value] | None = None  # Keeping those that it was joined from shortens the source.

    __add__, __sub__, __mul__ = _operator("add"), _operator("sub"), _operator("mul")
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")
    __floordiv__ = _operator("udiv")
    __lt__, __gt__ = _comparison("<"), _comparison(">")
    equals, differs = _comparison("=="), _comparison("!=")

    def __invert__(self) -> "Value":
        return self ^ -1

    def __neg__(self) -> "Value":
        return self.function.value(0) - self

    def below(self, other: "Operand") -> "Value":
        """Compares as unsigned numbers."""
        return Value(self.function, self.function.builder.icmp_unsigned("<", *self.function.matched(self, other)))

    def least(self, other: "Operand") -> "Value":
        return (self < other).choose(self, other)

    def choose(self, if_true: "Operand", if_false: "Operand") -> "Value":
        lanes = max(self.function.value(x).lanes for x in (self, if_true, if_false))
        sides = (self.function.value(x, lanes).raw for x in (if_true, if_false))
        return Value(self.function, self.function.builder.select(self.raw, *sides))

    def bits(self) -> "Value":
        """Packs a comparison's lanes into the low bits of one word."""
        builder = self.function.builder
        return Value(self.function, builder.zext(builder.bitcast(self.raw, ir.IntType(self.lanes)), WORD))

    def intrinsic(self, name: str, *more: Any) -> "Value":
        """Calls `llvm.<name>` on this value and further raw operands."""
        full = f"{name}.{f'v{self.lanes}' if self.lanes > 1 else ''}i64"
        result = WORD if "reduce" in name else self.raw.type
        return Value(self.function, self.function.intrinsic(full, result, self.raw, *more))

    def combined(self, formula: Callable[[Any, Any, Any], Any], b: "Value", c: "Value") -> "Value":
        """Applies a bitwise formula to this value and two more of its width.

        AVX-512 has one instruction for any such formula, which LLVM finds by itself only for the shortest.
        """
        f = self.function
        if not f.module.has_ternary_logic or self.lanes == 1:
            return formula(self, b, c)
        if self.lanes > LINE_WORDS:
            lows, highs = zip(*(x._in_halves() for x in (self, b, c)), strict=True)
            low, high = (first.combined(formula, second, third) for first, second, third in (lows, highs))
            whole = low.followed_by(high)
            whole._halves = low, high
            return whole
        truth_table = HALF(formula(0xF0, 0xCC, 0xAA) & 0xFF)
        name = f"x86.avx512.pternlog.q.{64 * self.lanes}"
        return Value(f, f.intrinsic(name, self.raw.type, self.raw, b.raw, c.raw, truth_table))

    def _in_halves(self) -> tuple["Value", "Value"]:
        half = self.lanes // 2
        return self._halves or (self.part(0, half), self.part(half, half))

    def least_halves(self, other: "Value") -> "Value":
        """Gives the unsigned minimum of each 32-bit half, which is one instruction at every vector width."""
        builder, halves = self.function.builder, vector(2 * self.lanes, HALF)
        a, b = (builder.bitcast(x.raw, halves) for x in (self, other))
        least = builder.select(builder.icmp_unsigned("<", a, b), a, b)
        return Value(self.function, builder.bitcast(least, self.raw.type))

    def every(self, step: int, first: int) -> "Value":
        """Picks the lanes first, first + step and so on, as a shorter vector, or as a word if there is only one."""
        chosen = list(range(first, self.lanes, step))
        if len(chosen) == 1:
            return Value(self.function, self.function.builder.extract_element(self.raw, ir.Constant(HALF, first)))
        return Value(self.function, self.function.shuffled(self.raw, chosen))

    def part(self, first: int, lanes: int) -> "Value":
        """Picks so many neighbouring lanes, as a shorter vector."""
        return Value(self.function, self.function.shuffled(self.raw, range(first, first + lanes)))

    def followed_by(self, other: "Value") -> "Value":
        """Joins the lanes of this value and those of another of the same width."""
        a, b = (self.function.value(x, 2) for x in (self, other))  # A word becomes a vector of two equal lanes.
        chosen = [0, 2] if self.lanes == 1 else list(range(2 * self.lanes))
        return Value(self.function, self.function.shuffled(a.raw, chosen, b.raw))

    def lowest_bit(self) -> "Value":
        """Gives the index of the lowest 1 in a word, which must not be 0."""
        return self.intrinsic("cttz", BIT(1))

    def at(self, index: "Operand") -> "Value":
        """Gives the address of a word in the array that starts at this address."""
        if isinstance(index, int) and index == 0:
            return self
        return self + index * 8

    def _pointer(self, kind: Any) -> Any:
        return self.function.builder.inttoptr(self.raw, kind.as_pointer())

    def load(self, index: "Operand" = 0, lanes: int = 1) -> "Value":
        return Value(self.function, self.function.builder.load(self.at(index)._pointer(vector(lanes)), align=8))

    def prefetch(self) -> None:
        """Asks for the cache line at this address, which needn't be valid."""
        for_reading, second_level, data = HALF(0), HALF(2), HALF(1)
        self.function.intrinsic("prefetch.p0", ir.VoidType(), self._pointer(BYTE), for_reading, second_level, data)

    def load_bytes(self, offset: "Operand", lanes: int = 1, element: Any = BYTE) -> "Value":
        """Loads from this address plus `offset` bytes, with one narrow `element` for each lane."""
        builder = self.function.builder
        found = builder.load((self + offset)._pointer(vector(lanes, element)), align=1)
        return Value(self.function, builder.zext(found, vector(lanes)))

    def store_low(self, value: "Value", kind: Any = BYTE) -> None:
        """Stores a word's lowest byte, or its low part of another kind, at this address."""
        self.function.builder.store(self.function.builder.trunc(value.raw, kind), self._pointer(kind))

    def store_bytes(self, offset: "Operand", word: "Value") -> None:
        """Stores a word's eight bytes from this address plus `offset` on, which needn't be aligned."""
        self.function.builder.store(word.raw, (self + offset)._pointer(WORD), align=1)

    def load_half(self, index: int) -> "Value":
        builder = self.function.builder
        return Value(self.function, builder.zext(builder.load((self + 4 * index)._pointer(HALF), align=4), WORD))

    def store(self, index: "Operand", value: "Operand", lanes: int = 1) -> None:
        raw = self.function.value(value, lanes).raw
        self.function.builder.store(raw, self.at(index)._pointer(raw.type), align=8)


Operand = Value | int


class Variable:
    def __init__(self, function: "Function", first: Value) -> None:
        self.function, self.lanes = function, first.lanes
        with function.builder.goto_entry_block():
            self._cell = function.builder.alloca(first.raw.type)
        self.set(first)

    def get(self) -> Value:
        return Value(self.function, self.function.builder.load(self._cell))

    def set(self, value: Operand) -> None:
        self.function.builder.store(self.function.value(value, self.lanes).raw, self._cell)


class Function:
    """A function of words that returns a word."""

    def __init__(self, module: Any, name: str, arguments: str) -> None:
        self.module, names = module, arguments.split()
        self.raw = ir.Function(module, ir.FunctionType(WORD, [WORD] * len(names)), name)
        self.raw.attributes.add("nounwind")
        if name != ENTRY:
            self.raw.linkage = "internal"
        for argument, label in zip(self.raw.args, names, strict=True):
            argument.name = label
        self.builder = ir.IRBuilder(self.raw.append_basic_block("entry"))
        self.arguments = [Value(self, argument) for argument in self.raw.args]

    def value(self, value: Operand, lanes: int = 1) -> Value:
        """Turns an operand into a value. A single word is repeated to fill the lanes."""
        if isinstance(value, int) and lanes > 1:
            return Value(self, _Repeated(lanes, value))
        if isinstance(value, int):
            return Value(self, ir.Constant(WORD, int(value)))
        if lanes == 1 or value.lanes > 1:
            return value
        return Value(self, self.repeated(value.raw, lanes))

    def repeated(self, raw: Any, lanes: int) -> Any:
        """Makes a raw vector with this raw number in every lane."""
        first = self.builder.insert_element(vector(lanes, raw.type)(ir.Undefined), raw, HALF(0))
        return self.builder.shuffle_vector(first, first, vector(lanes, HALF)(None))

    def shuffled(self, raw: Any, indices: Iterable[int], following: Any = None) -> Any:
        """Picks the listed lanes of a raw vector. Indices past its end are lanes of `following`."""
        return self.builder.shuffle_vector(raw, following or raw, _listed(*indices))

    def intrinsic(self, name: str, result: Any, *raws: Any) -> Any:
        """Calls `llvm.<name>`, which returns the type `result`."""
        signature, name = ir.FunctionType(result, [raw.type for raw in raws]), f"llvm.{name}"
        return self.builder.call(self.module.globals.get(name) or ir.Function(self.module, signature, name), raws)

    def matched(self, a: Value, b: Operand) -> tuple[Any, Any]:
        b = self.value(b, a.lanes)
        return self.value(a, b.lanes).raw, b.raw

    def lane_numbers(self, lanes: int) -> Value:
        return Value(self, ir.Constant(vector(lanes), list(range(lanes))))

    def constant(self, name: str, words: Sequence[int]) -> Value:
        """Adds a table of words to the module, unless it has one of that name, and gives the table's address."""
        module = self.builder.module
        if name not in module.globals:
            table = ir.GlobalVariable(module, ir.ArrayType(WORD, len(words)), name)
            table.initializer = ir.Constant(table.value_type, list(words))
            table.global_constant, table.linkage, table.align = True, "internal", 64
        return Value(self, self.builder.ptrtoint(module.globals[name], WORD))

    def variable(self, first: Operand, lanes: int = 1) -> Variable:
        return Variable(self, self.value(first, lanes))

    def call(self, callee: "Function", *operands: Operand) -> Value:
        return Value(self, self.builder.call(callee.raw, [self.value(x).raw for x in operands]))

    def call_at(self, address: Value, *operands: Operand) -> Value:
        """Calls the function of words at an address."""
        callee = address._pointer(ir.FunctionType(WORD, [WORD] * len(operands)))
        return Value(self, self.builder.call(callee, [self.value(x).raw for x in operands]))

    def finish(self, result: Operand = 0) -> "Function":
        self.builder.ret(self.value(result).raw)
        return self

    def when(self, condition: Value, likely: bool | None = None) -> AbstractContextManager[Any]:
        return self.builder.if_then(condition.raw, likely)

    def either(self, condition: Value) -> AbstractContextManager[tuple[Any, Any]]:
        """Gives two contexts: for the code that runs if the condition holds, and for that which runs if not."""
        return self.builder.if_else(condition.raw)

    @contextmanager
    def as_long_as(self, condition: Callable[[], Value]) -> Iterator[None]:
        test, body, after = (self.builder.append_basic_block(name) for name in ("test", "body", "after"))
        self.builder.branch(test)
        self.builder.position_at_end(test)
        self.builder.cbranch(condition().raw, body, after)
        self.builder.position_at_end(body)
        yield
        self.builder.branch(test)
        self.builder.position_at_end(after)

    @contextmanager
    def loop(self, start: Operand, stop: Operand, step: Operand = 1) -> Iterator[Value]:
        counter = self.variable(start)
        with self.as_long_as(lambda: counter.get() < stop):
            yield counter.get()
            counter.set(counter.get() + step)

    @contextmanager
    def stretches(self, total: Value, size: Operand) -> Iterator[tuple[Value, Value]]:
        """Loops from 0 to `total` in stretches of this size, and gives the start and the stop of each."""
        with self.loop(0, total, size) as start:
            yield start, (start + size).least(total)

    @contextmanager
    def each_row(self, table: Value, rows: Value, columns: int) -> Iterator[list[Value]]:
        """Loops over a table of 32-bit numbers, such as a program's operations, and gives each row's numbers."""
        with self.loop(table, table + rows * (4 * columns), 4 * columns) as row:
            yield [row.load_half(i) for i in range(columns)]

    @contextmanager
    def each_bit(self, word: Value) -> Iterator[Value]:
        """Loops over the indices of a word's ones."""
        left = self.variable(word)
        with self.as_long_as(lambda: left.get().differs(0)):
            yield left.get().lowest_bit()
            left.set(left.get() & (left.get() - 1))

    @contextmanager
    def switch(self, value: Value) -> Iterator[Callable[..., AbstractContextManager[None]]]:
        after = self.builder.append_basic_block("after")
        table = self.builder.switch(value.raw, after)

        @contextmanager
        def case(*numbers: int) -> Iterator[None]:
            block = self.builder.append_basic_block(f"case{int(numbers[0])}")
            for number in numbers:
                table.add_case(int(number), block)
            self.builder.position_at_end(block)
            yield
            self.builder.branch(after)

        yield case
        self.builder.position_at_end(after)


def source_of(write: Callable[..., object], arguments: str, *settings: object, has_ternary_logic: bool = False) -> str:
    """Gives the source of a module. `write(function, *settings)` writes the body of its public function."""
    module = ir.Module()
    module.has_ternary_logic = has_ternary_logic
    function = Function(module, ENTRY, arguments)
    write(function, *settings)
    if not function.builder.block.is_terminated:
        function.finish()
    # Without this attribute, which the builder doesn't know, LLVM halves 512-bit vectors on Intel processors.
    return str(function.module).replace(" nounwind", ' nounwind "min-legal-vector-width"="512"')
