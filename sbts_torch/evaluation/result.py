"""What an evaluation found."""

from dataclasses import dataclass, field

from torch import Tensor


@dataclass(frozen=True)
class Check:
    """One measure. ``beside`` holds the same for real data or rivals, and ``rule`` what passes."""

    group: str
    name: str
    value: float
    beside: dict[str, float]
    passed: bool
    rule: str

    def figures(self) -> list[str]:
        """The value and those beside it, for a table."""
        values = (self.value, *self.beside.values())
        return [f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" for value in values]


@dataclass(frozen=True)
class Evaluation:
    """Prints as a table. The moves behind its plots are ``[paths, steps, channels]``."""

    checks: list[Check]
    model: str
    moves: dict[str, Tensor] = field(repr=False)
    unit: str = "change"

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def verdict(self) -> str:
        failed = [check.name for check in self.checks if not check.passed]
        if not failed:
            return f"The paths pass all {len(self.checks)} checks."
        return (
            f"The paths fail {len(failed)} of {len(self.checks)} checks: {'; '.join(failed)}. "
            "Do not rely on them for these."
        )

    def groups(self) -> dict[str, list[Check]]:
        names = dict.fromkeys(check.group for check in self.checks)
        return {name: [check for check in self.checks if check.group == name] for name in names}

    def __str__(self) -> str:
        lines = []
        for group, checks in self.groups().items():
            columns = ["generated", *checks[0].beside]
            lines.append(f"{group:<36}" + "".join(f"{column:>12}" for column in columns))
            for check in checks:
                values = "".join(f"{figure:>12}" for figure in check.figures())
                lines.append(f"  {check.name:<34}{values}  {'ok' if check.passed else 'FAIL'}")
            lines.append("")
        return "\n".join([*lines, self.verdict])
