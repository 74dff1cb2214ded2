"""A system with open blocks, as a linear fractional transformation."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...kernels.jit import Index
from ..connect.paths import on_path
from ..delayed import DelayedMatrix
from ..plant import Plant
from ..system import System
from ..transfer.function import delay
from ..transform import on_states, selected
from .parameters import Block, Parameter, Values, by_name, checked, nominal_values
from .polynomial import Lag, Port, parameters_of
from .wiring import wired


class Open(System):
    """A system that holds named blocks. Its matrices are those at their nominal values.

    Attributes
    ----------
    core : System
        An ordinary system. Its last inputs and outputs belong to the ports, in their order.
    ports : tuple
        What closes each. A number or a matrix feeds back its change from the nominal value, a
        `Block` itself, and a `Lag` its delay. One name can have several ports.
    """

    is_open = True

    def __init__(self, core: System, ports: Iterable[Port]) -> None:
        vars(self).update(_parts=(core, tuple(ports)))
        self.parameters  # noqa: B018  # This refuses a name that has two meanings.

    @cached_property
    def _lft(self) -> tuple[System, tuple[Port, ...]]:
        return vars(self)["_parts"]

    @property
    def core(self) -> System:
        return self._lft[0]

    @property
    def ports(self) -> tuple[Port, ...]:
        return self._lft[1]

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The tunable and the uncertain blocks, by name."""
        return by_name(parameter for port in self.ports for parameter in parameters_of(port))

    @property
    def ninputs(self) -> int:
        """The number of inputs."""
        return self.core.ninputs - sum(port.shape[0] for port in self.ports)

    @property
    def noutputs(self) -> int:
        """The number of outputs."""
        return self.core.noutputs - sum(port.shape[1] for port in self.ports)

    @cached_property
    def nominal(self) -> System:
        """The ordinary system with every block at its nominal value."""
        return self.at()

    def at(self, values: Values | None = None, /, **named: Any) -> System:
        """Return one member, as an ordinary system.

        Parameters
        ----------
        values : dict, optional
        **named
            The blocks' values by name, such as ``k=5``. Names left out are nominal.

        Returns
        -------
        System
        """
        return self.fixed({**nominal_values(self.parameters), **(values or {}), **named})

    def frozen(self, kind: Any) -> System:
        """Close the parameters of this class at their nominal values."""
        return self.fixed(nominal_values(self.parameters, kind))

    def fixed(self, values: Values) -> System:
        """Close the blocks with these names, and leave the others open."""
        values = checked(values, self.parameters)
        fates = [_fate(port, values) for port in self.ports]
        closing = [fate for fate in fates if isinstance(fate, System)]
        is_closed = np.array([isinstance(fate, System) for fate in fates])
        (driven, kept_in), (read, kept_out) = (self._split(is_closed, axis) for axis in (0, 1))
        rows, columns = self.core.shape
        # The rows are the outputs that stay, the core's inputs and those of the closing parts.
        wiring = np.zeros((rows + columns, columns + rows))
        wiring[np.arange(len(kept_out)), len(kept_in) + kept_out] = 1.0
        wiring[len(kept_out) + kept_in, np.arange(len(kept_in))] = 1.0
        wiring[len(kept_out) + driven, len(kept_in) + rows + np.arange(len(driven))] = 1.0
        wiring[len(kept_out) + columns + np.arange(len(read)), len(kept_in) + read] = 1.0
        left = [fate for fate in fates if not isinstance(fate, System)]
        return with_ports(wired([self.core, *closing], wiring), left)

    def _split(self, chosen: NDArray[np.bool_], axis: int) -> tuple[Index, Index]:
        """Return the core's inputs (axis 0) or outputs of the chosen ports, and all the others."""
        own = np.zeros(self.shape[1 - axis], bool)
        mask = np.append(own, np.repeat(chosen, [port.shape[axis] for port in self.ports]))
        return np.flatnonzero(mask), np.flatnonzero(~mask)

    def __getattr__(self, name: str) -> DelayedMatrix:
        if name not in ("E", "A", "B", "C", "D"):
            raise AttributeError(f"a System has no attribute {name!r}")
        return getattr(self.nominal, name)

    def __call__(self, s: ArrayLike) -> NDArray[np.complex128]:
        """Return the nominal ``T(s)``."""
        return self.nominal(s)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Open) and (self.ports, self.core) == (other.ports, other.core)

    def __repr__(self) -> str:
        return f"{self.nominal!r}\n\n{listed(self.parameters)}"

    def _repr_html_(self) -> str:
        from html import escape

        return f"{self.nominal._repr_html_()}<p>{escape(listed(self.parameters))}</p>"


class OpenPlant(Plant):
    """A plant that holds named blocks. Its matrices are those at their nominal values."""

    is_open = True

    def __init__(self, system: Open, nmeas: int, ncon: int) -> None:
        vars(self).update(vars(Plant.from_system(system.nominal, nmeas, ncon)), _system=system)

    @property
    def system(self) -> Open:
        """The whole plant, from (w, u) to (z, y)."""
        return vars(self)["_system"]

    @property
    def open_loop(self) -> System:
        """The system from w to z with u = 0."""
        return selected(self.system, *map(np.arange, self.D11.shape))

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The tunable and the uncertain blocks, by name."""
        return self.system.parameters

    def at(self, values: Values | None = None, /, **named: Any) -> Plant:
        """Return one member, as an ordinary plant; see `Open.at`."""
        return Plant.from_system(self.system.at(values, **named), self.nmeas, self.ncon)

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, OpenPlant) and self.D22.shape == other.D22.shape
        return is_alike and self.system == other.system  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{listed(self.parameters)}"


def with_ports(core: System, ports: Iterable[Port]) -> System:
    """Return the open system, or the core itself if it has no ports."""
    ports = tuple(ports)
    return Open(core, ports) if ports else core


def parts_of(system: System) -> tuple[System, tuple[Port, ...]]:
    """Return the core and the ports of any system."""
    return (system.core, system.ports) if isinstance(system, Open) else (system, ())


def parameters_in(model: System | Plant) -> dict[str, Parameter]:
    """Return the named blocks of any system or plant."""
    return model.parameters if isinstance(model, Open | OpenPlant) else {}


def with_values(system: System, values: Values) -> System:
    """Close those of the named blocks that `system` has."""
    own = {name: values[name] for name in parameters_in(system) if name in values}
    return system.fixed(own) if isinstance(system, Open) and own else system


def alone(port: Port) -> Open:
    """Return the system that is just this number, matrix, block or delay."""
    p, m = port.shape
    centre = np.zeros((p, m)) if isinstance(port, Block | Lag) else np.reshape(port.nominal, (p, m))
    return Open(System(D=np.block([[centre, np.eye(p)], [np.eye(m), np.zeros((m, p))]])), [port])


def pruned(system: System) -> System:
    """Drop the states and the ports that lie on no path from an input to an output."""
    from scipy.linalg import block_diag

    core, ports = parts_of(system)
    if core.is_sparse:
        return system
    found = on_path(core, block_diag(np.ones((0, 0)), *(np.ones(p.shape) for p in ports)) > 0, 0)
    core = on_states(core, np.flatnonzero(found.states))
    if not isinstance(system, Open):
        return system if found.states.all() else core
    owners = np.repeat(np.arange(len(ports)), [port.shape[0] for port in ports])
    is_idle = ~np.isin(np.arange(len(ports)), owners[found.driven])
    core = selected(core, system._split(is_idle, 1)[1], system._split(is_idle, 0)[1])
    return with_ports(core, (port for port, idle in zip(ports, is_idle, strict=True) if not idle))


def listed(parameters: dict[str, Parameter]) -> str:
    """Name the blocks in a line of text."""

    def shown(p: Any) -> str:
        if hasattr(p, "low"):
            return f"{p.name} = {p.nominal:g} in [{p.low:g}, {p.high:g}]"
        return f"{p.name} (tunable)"

    return "Nominal values are shown. Open: " + ", ".join(map(shown, parameters.values()))


def _fate(port: Port, values: Values) -> Port | System:
    """Return what closes a port, or else what it stays open for."""
    if isinstance(port, Lag):
        lag = port.fixed(values)
        return lag if isinstance(lag, Lag) else delay(lag)
    if port.name not in values:
        return port
    if isinstance(port, Block):
        return values[port.name]
    return System(D=values[port.name] - np.array(port.nominal))
