"""Numbers in sentences."""


def quantity(value: float, unit: str = "", digits: int = 4) -> str:
    shown = f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e15 else f"{value:.{digits}g}"
    return f"{shown} {unit}".rstrip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def percent(chance: float) -> str:
    """A forecast is never certain, so the ends are not rounded to 0% and 100%."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
