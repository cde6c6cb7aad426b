"""A spec's formulas together: in what order they are worked out, and which published series they rest on."""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

from nowcast.errors import SpecError
from nowcast.spec.formula import Formula, parse_formula
from nowcast.spec.spec import Spec


class Derived:
    """Raises SpecError for a formula that cannot be read, and for a cycle."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        parsed = {}
        for name, settings in spec.series.items():
            if settings.formula is None:
                continue
            try:
                if "*" in name or "?" in name:
                    raise ValueError("a formula makes one series, and this is a glob.\nGive it a plain name.")
                parsed[name] = parse_formula(settings.formula)
            except ValueError as error:
                raise SpecError(f"{self.place(name)}: {error}") from None
        try:
            order = list(TopologicalSorter({name: one.names for name, one in parsed.items()}).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise SpecError(
                f"{self.place(cycle[0])}: it depends on itself, in the cycle {' -> '.join(cycle)}.\n"
                "Break the cycle. To alter a published series, give the result a name of its own."
            ) from None
        # Each stands after those that it uses.
        self.formulas: dict[str, Formula] = {name: parsed[name] for name in order if name in parsed}
        # Each published series that is named, with a formula that names it.
        self.inputs = {one: name for name in parsed for one in parsed[name].names if one not in parsed}

    def place(self, name: str) -> str:
        return f'{self._spec.locate("series", name, "formula")}: the formula of "{name}"'

    def needed(self, names: Iterable[str]) -> list[str]:
        """Return these series and all that they are made from."""
        found = dict.fromkeys(names)
        for name in reversed(self.formulas):
            if name in found:
                found |= dict.fromkeys(self.formulas[name].names)
        return list(found)

    def published(self, name: str) -> list[str]:
        """Return the published series behind one; of a published series, itself."""
        return [one for one in self.needed([name]) if one not in self.formulas]
