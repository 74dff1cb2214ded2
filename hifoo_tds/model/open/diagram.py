"""A block diagram, wired by the names of its signals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import Real
from ..connect.assemble import diagonal
from ..connect.paths import closure
from ..errors import InputError
from ..system import System
from .parameters import Block, Parameter, Uncertain, Values, by_name, checked, nominal_values
from .signals import Equation, Names, Stack, read_stack, sized, sizes_from, unknown_signal
from .system import alone, listed, parameters_in, pruned, with_values
from .wiring import IllPosedError, wired


class Definition(NamedTuple):
    """The signals `names` are the output of `block`, or a number times its input."""

    names: tuple[str, ...]
    block: System | float
    input: Stack


@dataclass(frozen=True, eq=False, repr=False)
class Diagram:
    """Blocks and sums between named signals; see `connect`.

    Attributes
    ----------
    signals : dict
        The number of entries of each signal.
    inputs : tuple of str
        The signals that nothing defines.
    parameters : dict
        The tunable and the uncertain blocks, by name.
    system : System
        The whole diagram with every state, from all its inputs to all its signals.
    """

    definitions: tuple[Definition, ...]
    closed: Mapping[str, System] = field(default_factory=dict)  # The blocks that have values.
    tuned: frozenset[str] = frozenset()  # The outputs of blocks whose tunable parts have values.

    @cached_property
    def signals(self) -> dict[str, int]:
        least = dict.fromkeys(self._defined, 1)
        for term in (t for each in self.definitions for terms in each.input for t in terms):
            least[term.name] = max(least.get(term.name, 1), 1 + (term.index or 0))
        equations = [equation for each in self.definitions for equation in _equations(each)]
        return sizes_from(sorted(equations, key=lambda each: each.size is None), least)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(name for name in self.signals if name not in self._defined)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return by_name(p for block in self._blocks for p in parameters_in(block).values())

    @cached_property
    def system(self) -> System:
        every = self._picked(list(self.signals), "")
        return self._wired(self._picked(self.inputs, "").T, every, np.zeros(len(every), bool))

    @cached_property
    def looped_signals(self) -> list[str]:
        """The signals that lie in a feedback loop."""
        names = list(self.signals)
        links = np.zeros((len(names), len(names)), bool)
        for each in self.definitions:
            read = [term.name for terms in each.input for term in terms]
            links[np.ix_(np.isin(names, each.names), np.isin(names, read))] = True
        is_looped = np.diagonal(links @ closure(links))
        return [name for name, looped in zip(names, is_looped, strict=True) if looped]

    @property
    def untuned(self) -> System:
        """The blocks without tunable parts, side by side at their nominal values."""
        tuned = self.tuned | self._outputs_with(self.parameters)
        blocks = (
            block
            for names, block, _ in self.definitions
            if isinstance(block, System) and names[0] not in tuned
        )
        return diagonal([System(D=1.0), *(getattr(block, "nominal", block) for block in blocks)])

    def block(self, name: str) -> System:
        """Return the tunable block with this name, or the block that defines this signal."""
        if isinstance(parameter := self.parameters.get(name), Block):
            return alone(parameter)
        if name in self.closed:
            return self.closed[name]
        for each in self.definitions:
            if name in each.names and isinstance(each.block, System):
                return each.block
        raise InputError(
            f"expected the name of a tunable block or of a block's output, found {name!r}"
        )

    def transfer(self, source: Names, target: Names, open: Names = ()) -> System:
        """Return the system from a disturbance of some signals to the values of others.

        Parameters
        ----------
        source : str or list of str
            An input, or any signal, to which the disturbance is added. ``"u[0]"`` is one entry.
        target : str or list of str
            Signals, or sums of them. They are read after the disturbance is added, so
            ``transfer("u", "u")`` is the sensitivity at u.
        open : str or list of str, optional
            Signals to cut. What follows a cut gets only the disturbance, and the signal is read
            before it, so ``transfer("u", "u", open="u")`` is the gain once round the loop.

        Returns
        -------
        System
            It has only the states that lie on a path from the source to the target.
        """
        sources, targets = self._picked(source, "source"), self._picked(target, "target")
        if not (len(sources) and len(targets)):
            raise InputError("expected at least one source and one target, found none")
        return pruned(self._wired(sources.T, targets, self._picked(open, "open").any(axis=0)))

    def at(self, values: Values | None = None, /, **named: Any) -> Diagram:
        """Return the diagram with values in the place of all its open blocks.

        Parameters
        ----------
        values : dict, optional
        **named
            The blocks' values by name. Names left out are nominal.

        Returns
        -------
        Diagram
        """
        return self.fixed({**nominal_values(self.parameters), **(values or {}), **named})

    def fixed(self, values: Values) -> Diagram:
        """Close the blocks with these names, and leave the others open."""
        values = checked(values, self.parameters)
        return Diagram(
            tuple(
                each._replace(block=with_values(each.block, values))
                if isinstance(each.block, System)
                else each
                for each in self.definitions
            ),
            {**self.closed, **{k: v for k, v in values.items() if isinstance(v, System)}},
            self.tuned | self._outputs_with(values),
        )

    def _outputs_with(self, names: Values) -> set[str]:
        """Return the outputs of the blocks that hold a tunable part with one of these names."""
        tunable = {name for name in names if not isinstance(self.parameters[name], Uncertain)}
        return {
            output
            for outputs, block, _ in self.definitions
            if isinstance(block, System) and tunable & parameters_in(block).keys()
            for output in outputs
        }

    def __repr__(self) -> str:
        names = (name if size == 1 else f"{name}({size})" for name, size in self.signals.items())
        text = f"<Diagram: signals {', '.join(names)}; inputs {', '.join(self.inputs) or 'none'}>"
        return f"{text}\n{listed(self.parameters)}" if self.parameters else text

    @cached_property
    def _defined(self) -> list[str]:
        return [name for each in self.definitions for name in each.names]

    @property
    def _blocks(self) -> list[System]:
        return [each.block for each in self.definitions if isinstance(each.block, System)]

    @cached_property
    def _rows(self) -> dict[str, Real]:
        """For each signal, the rows that pick it from all of them."""
        sizes = list(self.signals.values())
        rows = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]).astype(int))
        return dict(zip(self.signals, rows, strict=True))

    def _picked(self, names: Names, role: str) -> Real:
        return self._summed(read_stack(names, role), role)

    def _summed(self, stack: Stack, role: str = "") -> Real:
        """Return the rows that make these sums from all signals."""
        sums = [np.zeros((0, sum(self.signals.values())))]
        for terms in stack:
            parts = []
            for factor, name, index in terms:
                if name not in self.signals:
                    raise unknown_signal(name, self.signals, role)
                if (index or 0) >= (size := self.signals[name]):
                    raise InputError(f"{role}: signal {name!r} has {size} entries, found [{index}]")
                parts.append(factor * self._rows[name][slice(None) if index is None else [index]])
            if len({len(part) for part in parts}) > 1:
                raise InputError(f"{role}: the signals {[t.name for t in terms]} differ in size")
            sums.append(np.sum(parts, axis=0))
        return np.vstack(sums)

    def _wired(self, sources: Real, targets: Real, is_cut: Any) -> System:
        """Wire the blocks. The signals are the outputs of a first part, which is the identity."""
        (size, m), blocks = sources.shape, self._blocks
        width = m + size + sum(block.noutputs for block in blocks)
        signals, defined, inputs = np.eye(size, width, m), np.zeros((size, width)), []
        first = m + size
        for names, block, stack in self.definitions:
            value = self._summed(stack) @ signals
            if isinstance(block, System):
                inputs.append(value)
                value, first = np.eye(block.noutputs, width, first), first + block.noutputs
            else:
                value = block * value
            defined += self._picked(names, "").T @ value
        passed = np.where(is_cut[:, None], 0.0, defined) + sources @ np.eye(m, width)
        read = targets @ np.where(is_cut[:, None], defined, signals)
        try:
            return wired([System(D=np.eye(size)), *blocks], np.vstack([read, passed, *inputs]))
        except IllPosedError as error:
            entries = error.outputs[error.outputs < size]
            names_ = [name for name, rows in self._rows.items() if rows[:, entries].any()]
            raise InputError(
                f"the loop through the signals {', '.join(map(repr, names_))} is not well posed: "
                "it has no dynamics, and its gain is 1. Check its signs, or add a lag to it"
            ) from None


def as_diagram(loop: Any) -> Diagram:
    """Return a diagram as it is, and a system as the diagram from "w" to "z"."""
    if isinstance(loop, System):
        return Diagram((Definition(("z",), loop, read_stack("w", "")),))
    if not isinstance(loop, Diagram):
        raise InputError(f"loop: expected a diagram from connect, found a {type(loop).__name__}")
    return loop


def _equations(definition: Definition) -> Iterator[Equation]:
    """Yield what a definition says about the sizes of signals."""
    names, block, stack = definition
    inputs: Sequence[str | None] = [sized(terms[0]) for terms in stack]
    for first, *others in stack:
        what = "the terms of a sum must be equally long"
        yield from (Equation(names[0], [sized(t)], None, [sized(first)], what) for t in others)
    if isinstance(block, System):
        yield Equation(
            names[0], names, block.noutputs, (), f"its block has {block.noutputs} output(s)"
        )
        yield Equation(
            names[0], inputs, block.ninputs, (), f"its block has {block.ninputs} input(s)"
        )
    else:
        yield Equation(names[0], names, None, inputs, "it must be as long as what defines it")
