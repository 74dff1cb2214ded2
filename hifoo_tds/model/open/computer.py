"""The part of a block diagram that runs on a computer, and the process that it leaves."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from ..errors import InputError
from ..system import System
from ..transfer.function import delay
from .diagram import Definition, Diagram
from .parameters import Block, Uncertain, Values
from .signals import Names, Term, read_stack, unknown_signal
from .system import alone, parameters_in, with_values


@dataclass(frozen=True, eq=False)
class Computer:
    """The `blocks` of a `diagram` that are digital, by the name of their first output.

    Sums of digital signals are digital too. All of them are computed within one sample.
    """

    diagram: Diagram
    blocks: dict[str, Definition]
    texts: dict[str, str] = field(default_factory=dict)  # For the controls that have no name.

    @classmethod
    def of(cls, diagram: Diagram, named: Names) -> Computer:
        """Take the blocks that hold something tunable, and those that define `named` signals."""
        names = [term.name for terms in read_stack(named, "digital") for term in terms]
        for name in (name for name in names if name not in diagram.signals):
            raise unknown_signal(name, diagram.signals, "digital")
        blocks = {}
        for each in (each for each in diagram.definitions if isinstance(each.block, System)):
            kinds = {isinstance(p, Uncertain) for p in parameters_in(_system(each)).values()}
            if False in kinds or set(names) & set(each.names):
                blocks[each.names[0]] = each
                if True in kinds:
                    raise InputError(
                        f"signal {each.names[0]!r}: its block runs on the computer, so it can hold "
                        "nothing uncertain. Make the process a block of its own"
                    )
        computer = cls(diagram, blocks)
        if not computer.controls:
            raise InputError(
                "sample_time: expected a diagram from connect, in which a block with something "
                "tunable drives another without, found no such pair"
            )
        return computer._with_one_control_a_sum()

    def _with_one_control_a_sum(self) -> Computer:
        """Add up the digital terms of each sum in the process first, as one actuator gets them."""
        sums: dict[tuple[Term, ...], str] = {}

        def joined(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            own = tuple(term for term in terms if term.name in self.signals)
            if len(own) < 2:
                return terms
            name = sums.setdefault(own, self._unused(f"control{len(sums)}"))
            return (Term(1.0, name, None), *(term for term in terms if term not in own))

        kept = [
            each._replace(input=tuple(map(joined, each.input)))
            if _is_among(each, self._driven)
            else each
            for each in self.diagram.definitions
        ]
        added = [Definition((name,), 1.0, (terms,)) for terms, name in sums.items()]
        texts = {name: _written(terms) for terms, name in sums.items()}
        return Computer(Diagram((*kept, *added)), self.blocks, texts)

    @cached_property
    def signals(self) -> set[str]:
        """The signals that change only at the samples."""
        found = {name for each in self.blocks.values() for name in each.names}
        while more := [e for e in self._sums if _read([e]) <= found and {*e.names} - found]:
            found |= {name for each in more for name in each.names}
        return found

    @cached_property
    def controls(self) -> list[str]:
        """The digital signals that are held to drive the process."""
        return [name for name in self.diagram.signals if name in _read(self._driven) & self.signals]

    def with_hold(self, time: float) -> Diagram:
        """Return the diagram in which the process gets the controls after a delay."""
        late = {name: self._unused(f"{name}_held") for name in self.controls}

        def redirected(each: Definition) -> Definition:
            stack = (
                tuple(term._replace(name=late.get(term.name, term.name)) for term in terms)
                for terms in each.input
            )
            return each._replace(input=tuple(stack)) if _is_among(each, self._driven) else each

        holds = (
            Definition((new,), delay([time] * self.diagram.signals[name]), _alone(name))
            for name, new in late.items()
        )
        return Diagram((*map(redirected, self.diagram.definitions), *holds))

    def with_placeholders(self) -> Diagram:
        """Return the diagram with one open block in the place of each digital one."""

        def replaced(each: Definition) -> Definition:
            if not _is_among(each, self.blocks.values()):
                return each
            block = Block(f"<{each.names[0]}>", _system(each).shape, "", None, None)
            return each._replace(block=alone(block))

        return Diagram(tuple(map(replaced, self.diagram.definitions)))

    def values(self, tuned: Values) -> dict[str, System]:
        """Return what closes each placeholder, given the tuned values."""
        return {f"<{name}>": with_values(_system(e), tuned) for name, e in self.blocks.items()}

    def split(self) -> tuple[System, System, str]:
        """Return the process from the controls to what the computer reads, and the controller.

        The text says which signals those are. A lone block reads its own input, as a PID does.
        """
        own = list(self.blocks.values())
        rest = [each for each in self.diagram.definitions if not _is_among(each, own)]
        if len(own) == 1 and [*own[0].names] == self.controls and not _read(own) & self.signals:
            controller, reads = _system(own[0]), list(map(_written, own[0].input))
        else:
            outputs = Definition((), 1.0, read_stack(self.controls, ""))
            inside = Diagram((*own, *_feeding([*own, outputs], self._sums)))
            controller, reads = inside.transfer(inside.inputs, self.controls), list(inside.inputs)
        rest = [each for each in rest if not set(each.names) & self.signals]
        # Each signal is read once more, so that the process knows them all and their sizes.
        probes = (
            Definition((self._unused(f"{name}_read"),), delay([0.0] * size), _alone(name))
            for name, size in self.diagram.signals.items()
        )
        process = Diagram((*rest, *probes)).transfer(self.controls, reads)
        sets = [self.texts.get(name, name) for name in self.controls]
        text = f"reads {', '.join(reads)} and sets {', '.join(sets)}"
        return process, controller, text

    @property
    def _sums(self) -> list[Definition]:
        return [each for each in self.diagram.definitions if not isinstance(each.block, System)]

    @cached_property
    def _driven(self) -> list[Definition]:
        """The continuous blocks, and the continuous sums that lead to them."""
        continuous = [e for e in self.diagram.definitions if not set(e.names) & self.signals]
        blocks = [each for each in continuous if isinstance(each.block, System)]
        sums = [each for each in continuous if not isinstance(each.block, System)]
        return [*blocks, *_feeding(blocks, sums)]

    def _unused(self, name: str) -> str:
        return self._unused(f"{name}_") if name in self.diagram.signals else name


def _feeding(readers: list[Definition], sums: list[Definition]) -> list[Definition]:
    """Return the sums that the `readers` read, directly or through other sums."""
    found: list[Definition] = []
    while more := [
        each
        for each in sums
        if set(each.names) & _read([*readers, *found]) and not _is_among(each, found)
    ]:
        found += more
    return found


def _read(definitions: Iterable[Definition]) -> set[str]:
    return {term.name for each in definitions for terms in each.input for term in terms}


def _is_among(definition: Definition, others: Iterable[Definition]) -> bool:
    return any(definition is other for other in others)


def _system(definition: Definition) -> System:
    assert isinstance(definition.block, System)
    return definition.block


def _alone(name: str) -> tuple[tuple[Term, ...], ...]:
    return ((Term(1.0, name, None),),)


def _written(terms: tuple[Term, ...]) -> str:
    parts = (
        f"{'-' if factor < 0 else '+'} {'' if abs(factor) == 1 else f'{abs(factor)!r} * '}{name}"
        + ("" if index is None else f"[{index}]")
        for factor, name, index in terms
    )
    return " ".join(parts).removeprefix("+ ")
