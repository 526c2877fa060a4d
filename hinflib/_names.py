"""Keep a problem set's names apart from the student's.

A notebook has one namespace, so ``norm = 1.0`` or ``from numpy import *`` would change what a check
means. Here the given cells fill a namespace of the set's own, and each check runs in a copy of it.
"""

import ast
import builtins
import dis
import inspect
import linecache
import symtable
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, FrameType
from typing import Any

from ._failure import CheckFailed

Namespace = dict[str, Any]


class OwnNames:
    """Run a set's given cells and checks beside the namespace of a student's ``notebook``."""

    def __init__(self, notebook: Namespace) -> None:
        self.notebook = notebook
        self.own: Namespace = {"__name__": "__main__"}

    def give(self, cell: ast.Module, file: str = "<given>") -> None:
        """Run a given cell, and hand the student what it defines."""
        exec(compile(cell, file, "exec"), self.own)
        for symbol in symtable.symtable(ast.unparse(cell), file, "exec").get_symbols():
            if symbol.is_local() and symbol.get_name() in self.own:
                self.notebook[symbol.get_name()] = self.own[symbol.get_name()]

    def check(self, cell: ast.Module, file: str = "<check>") -> None:
        """Run a check's cell, which sees nothing of the student's but the answer."""
        answers = {name: self._answer(name) for name in _answers_in(cell)}
        code = compile(cell, file, "exec")
        try:
            exec(code, self.own | answers)
        except CheckFailed as failure:
            # The answer lives among the student's names, and may fail only for that reason.
            meant = self._overwritten(answers)
            if not meant:
                raise
            clash = f"Your notebook has given a new meaning to {', '.join(meant)}."
            try:
                with _lending(meant, self.notebook):
                    exec(code, self.own | answers)
            except CheckFailed:
                raise CheckFailed(f"{failure}\n\n{clash} Your answer uses that meaning.") from None
            print(
                f"{clash} Your answer passed with the usual meaning, and earns its marks. To use "
                "it in other cells, rename yours or drop `import *`, and restart the kernel."
            )

    def _answer(self, name: str) -> Any:
        if name not in self.notebook:
            raise CheckFailed(f"The name '{name}' is not defined. Run the cell with your answer.")
        answer = self.notebook[name]
        if not callable(answer):
            raise CheckFailed(
                f"{name} is no longer your function: another cell has given that name to a value "
                f"of type {type(answer).__name__}. Rename that, and run your answer's cell again."
            )
        package = str(getattr(answer, "__module__", "")).partition(".")[0]
        if getattr(sys.modules.get(package), name, None) is answer and package != "__main__":
            raise CheckFailed(
                f"{name} now means {package}'s {name}, and not your function. Drop that import, "
                "or put it above your answer, and run your answer's cell again."
            )
        return answer

    def _overwritten(self, answers: Namespace) -> Namespace:
        """Return the usual meaning of each name that the answers read and the student changed."""
        usual = vars(builtins) | self.own
        return {
            name: usual[name]
            for name in sorted(self._read_by(answers) & usual.keys() & self.notebook.keys())
            # IPython puts a wrapper of its own in place of open.
            if _bare(self.notebook[name]) is not _bare(usual[name])
        }

    def _read_by(self, answers: Namespace) -> set[str]:
        """Return the global names that the answers read, directly or through helpers."""
        names = list(answers)
        for name in names:  # the list grows, but holds no name twice
            function = _bare(self.notebook.get(name))
            if inspect.isfunction(function) and function.__globals__ is self.notebook:
                names += set(_globals_in(function.__code__)) - set(names)
        return set(names)


class _Router(ast.NodeTransformer):
    """IPython shows this each cell before it runs. It hands the set's cells to ``names``."""

    def __init__(self, names: OwnNames) -> None:
        self.names = names
        self.waiting = ast.parse("")

    def visit(self, node: Any) -> Any:
        if not _is_given(node) and not _answers_in(node):
            return node
        self.waiting = node
        # This line needs no name that a student could have taken.
        return ast.parse(f"__import__({__name__!r}, fromlist=['run_cell']).run_cell()")


def keep(caller: FrameType) -> None:
    """Start to route a notebook's cells, and run the calling cell again as a given one."""
    shell = _shell()
    if shell is None or caller.f_globals is not shell.user_ns:
        return  # outside a notebook, or already in the set's own names
    router, file = _Router(OwnNames(shell.user_ns)), caller.f_code.co_filename
    router.names.give(ast.parse("".join(linecache.getlines(file))), file)
    shell.ast_transformers.append(router)


def run_cell() -> None:
    """Run the cell in whose place the router has put this call."""
    router = next(step for step in _shell().ast_transformers if isinstance(step, _Router))
    run = router.names.give if _is_given(router.waiting) else router.names.check
    run(router.waiting, sys._getframe(1).f_code.co_filename)


def _shell() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def _is_given(cell: ast.Module) -> bool:
    return any(_calls(getattr(line, "value", None), "checks.keep_names") for line in cell.body)


def _answers_in(cell: ast.Module) -> list[str]:
    """Return the names of the answers that a cell checks."""
    return [
        ast.unparse(decorator.args[0])
        for line in cell.body
        for decorator in getattr(line, "decorator_list", [])
        if _calls(decorator, "checks.task") and decorator.args
    ]


def _calls(node: ast.AST | None, function: str) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) == function


def _globals_in(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_in(constant)


def _bare(value: Any) -> Any:
    return inspect.unwrap(value) if callable(value) else value


@contextmanager
def _lending(values: Namespace, notebook: Namespace) -> Iterator[None]:
    theirs = {name: notebook[name] for name in values}
    notebook.update(values)
    try:
        yield
    finally:
        notebook.update(theirs)
