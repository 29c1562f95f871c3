"""The modes on a circle, and the transitions as arrows in the colours of their verdicts."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from bridge.files import PathLike
from bridge.plugins.reinit.report import Check, ModeReport, SwitchReport
from bridge.simulate.drawing import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"well-posed": "#1a7f37", "ambiguous": "#b26a00"}
_FAULT = "#c62828"


def draw_graph(report: Check, path: PathLike) -> None:
    count = len(report.modes)
    side = min(5 + 0.7 * count, 30)
    with drawing(path, (side, side * (0.55 if count <= 2 else 0.9))) as figure:
        axes = figure.subplots()
        angles = np.pi - 2 * np.pi * np.arange(count) / max(count, 1)
        places = {
            mode.name: np.exp(1j * angle) * (count > 1)
            for mode, angle in zip(report.modes, angles, strict=True)
        }
        for mode in report.modes:
            _draw_mode(axes, mode, places[mode.name], report.initial)
        seen: Counter[tuple[str | None, str]] = Counter()
        for transition in report.transitions:
            ends = (transition.source, transition.target)
            _draw_transition(axes, transition, places[str(ends[0])], places[ends[1]], seen[ends])
            seen[ends] += 1
        height = 0.85 if count <= 2 else 1.6
        axes.set(xlim=(-1.6, 1.6), ylim=(-height, height), aspect="equal")
        axes.set_title(f"{report.model}: {'ok' if report.ok else 'not ok'}")
        axes.set_axis_off()


def _draw_mode(axes: "Axes", mode: ModeReport, place: complex, start: SwitchReport | None) -> None:
    lines = [mode.name, "no solution" if mode.dof is None else f"index {mode.index}, dof {mode.dof}"]
    if mode.initial and start:
        lines.append(f"start: {start.verdict}")
    edge = _FAULT if mode.dof is None else "#333333"
    box = {
        "boxstyle": "round,pad=0.6",
        "facecolor": "#eef2f7",
        "edgecolor": edge,
        "linewidth": 1 + mode.initial,
    }
    axes.text(place.real, place.imag, "\n".join(lines), ha="center", va="center", bbox=box, zorder=3)


def _draw_transition(
    axes: "Axes", transition: SwitchReport, start: complex, end: complex, earlier: int
) -> None:
    colour = _COLOURS.get(transition.verdict, _FAULT)
    bend, gap = 0.3 + 0.25 * earlier, 48
    if start == end:
        start, end, bend, gap = start + 0.12 + 0.2j, end - 0.12 + 0.2j, 2.0 + earlier, 0
    arrow = {
        "arrowstyle": "-|>",
        "color": colour,
        "connectionstyle": f"arc3,rad={bend}",
        "shrinkA": gap,
        "shrinkB": gap,
    }
    axes.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=arrow)
    middle = (start + end) / 2 - 0.5j * bend * (end - start)
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    axes.text(middle.real, middle.imag, transition.verdict, color=colour, ha="center", va="center", bbox=box)
