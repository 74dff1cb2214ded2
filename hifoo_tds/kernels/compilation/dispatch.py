"""What happens when a kernel is called before it is compiled."""

from __future__ import annotations

import gc
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from numba.core import event, sigutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .disk import DIGEST, DiskCache
from .locks import claim
from .pipeline import OPTIONS, KernelCompiler
from .progress import announced, timed

_Dispatcher: Any = CPUDispatcher  # Much of it is written in C, and has no types.

_POLL = 0.05  # Seconds between looks at a kernel that another process is compiling.
_PATIENCE = 120.0  # Seconds. A process that holds a kernel for longer has probably been suspended.

unsaved: set[str] = set()  # The kernels that the next process will have to compile again.
# Called before a kernel is compiled, once no other process can take it.
before_compiling: ContextVar[Callable[[], None]] = ContextVar("before_compiling")
# Jobs to do, once each, rather than wait for a kernel that another process is compiling.
spare_work: ContextVar[list[Callable[[], None]]] = ContextVar("spare_work")
_postponed: ContextVar[dict[tuple[Kernel, Any], None]] = ContextVar("postponed")


class Kernel(_Dispatcher):
    """A Numba function that only one process at a time compiles. The others load its work."""

    @classmethod
    def of(cls, function: Callable[..., Any]) -> Kernel:
        function.__qualname__ += DIGEST
        return cls(function, {}, dict(OPTIONS), KernelCompiler)

    @cached_property
    def disk(self) -> DiskCache:
        return DiskCache(self.py_func)

    def compile(self, sig: Any) -> Any:
        """Load or compile the kernel for these types, and return its entry point."""
        # With its literal type, each constant that another kernel passes would compile a copy.
        arguments = tuple(map(types.unliteral, sigutils.normalize_signature(sig)[0]))
        with global_compiler_lock, timed():
            if not self._load(arguments):
                with announced(self.__name__) as show, _turn(self.disk.lock, show):
                    if not self._load(arguments):
                        self._make(arguments, show)
            self.overloads[arguments].library.is_kernel = True
            return self.overloads[arguments].entry_point

    def _load(self, arguments: Any) -> bool:
        if arguments not in self.overloads:
            with _interrupts_held():
                if (found := self.disk.load(arguments, self.targetctx)) is not None:
                    entry = found.entry_point
                    self.targetctx.insert_user_function(entry, found.fndesc, [found.library])
                    self.add_overload(found)
        return arguments in self.overloads

    def _make(self, arguments: Any, show: Callable[[], None]) -> None:
        with _interrupts_held() as deliver, _without_collections():
            before_compiling.get(lambda: None)()
            with event.install_listener("numba:run_pass", _BeforeEachPass(deliver, show)):
                super().compile(arguments)
            if not self.disk.save(arguments, self.overloads[arguments]):
                unsaved.add(self.__name__)

    def _compile_for_args(self, *values: Any) -> Any:
        """Return what Numba is to call with these values, for which it has nothing compiled."""
        if _postponed.get(None) is None:
            return super()._compile_for_args(*values)
        return partial(self._interpret, tuple(map(self.typeof_pyval, values)))

    def _interpret(self, arguments: Any, *values: Any) -> Any:
        _postponed.get()[self, arguments] = None
        try:
            return self.py_func(*values)
        except Exception:  # Packs exist only in compiled code, and Python does not divide by zero.
            return self.compile(arguments)(*values)


def compile_backwards(job: Callable[[], object]) -> None:
    """Compile the kernels that `job` calls, last first, while another process takes them in turn.

    The job runs in the interpreter as far as it can, to learn the kernels and their types. Its
    results are not to be trusted, as a kernel that fails there is run again.
    """
    wanted: dict[tuple[Kernel, Any], None] = {}
    token = _postponed.set(wanted)
    try:
        job()
    finally:
        _postponed.reset(token)
        for kernel, arguments in reversed(wanted):
            with claim(kernel.disk.lock) as is_free:
                pass
            if is_free:
                kernel.compile(arguments)


@contextmanager
def _turn(lock: Path | None, meanwhile: Callable[[], None]) -> Iterator[None]:
    """Wait for the lock, and hold it."""
    last_try = time.monotonic() + _PATIENCE
    while True:
        with claim(lock) as granted:
            if granted or time.monotonic() > last_try:
                yield
                return
        meanwhile()
        try:
            job = spare_work.get([]).pop()
        except IndexError:
            time.sleep(_POLL)
        else:
            job()


@contextmanager
def _interrupts_held() -> Iterator[Callable[[], None]]:
    """Hold Ctrl-C back until the end, or until the function that is given is called.

    LLVM calls back into Python, where the exception would be lost and the kernel left half made.
    """
    handler, held = signal.getsignal(signal.SIGINT), list[Any]()

    def deliver() -> None:
        if held and callable(handler):
            received, held[:] = held[0], []
            handler(*received)

    with ExitStack() as stack:
        if callable(handler):
            with suppress(ValueError):  # Only the main thread gets signals.
                signal.signal(signal.SIGINT, lambda *received: held.append(received))
                stack.callback(deliver)
                stack.callback(signal.signal, signal.SIGINT, handler)
        yield deliver


@contextmanager
def _without_collections() -> Iterator[None]:
    """Pause the garbage collector, which would search Numba's many live objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _BeforeEachPass(event.Listener):
    def __init__(self, *actions: Callable[[], None]) -> None:
        self._actions = actions

    def on_start(self, event: object) -> None:
        for action in self._actions:
            action()

    def on_end(self, event: object) -> None:
        pass
