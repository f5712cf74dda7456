"""The README's chart."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.measure import Entry

PATH = Path(__file__).resolve().parent.parent / "docs" / "images" / "speed.png"


def draw(title: str, entries: Sequence[Entry], errors: dict[str, float]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 2.9), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
    names = [entry.name for entry in entries]
    colours = ["#0072B2" if name == "scalclust" else "#B4BAC4" for name in names]
    panels = {
        "seconds": [(entry.seconds, f"{entry.seconds:.1f}") for entry in entries],
        "peak memory, MB": [(entry.megabytes, f"{entry.megabytes:,.0f}") for entry in entries],
        "error above the best": [
            (errors[n] - 1, f"{errors[n] - 1:.1%}") if n in errors else (0, "") for n in names
        ],
    }
    for axes, (label, bars) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        lengths, texts = zip(*bars, strict=True)
        axes.bar_label(axes.barh(names, lengths, color=colours), texts, padding=3)
        axes.set(xticks=[], xlim=(0, 1.25 * max(*lengths, 0.01)), ylim=(len(names) - 0.5, -0.5))
        axes.set_title(label, loc="left", fontsize=10)
        axes.tick_params(length=0)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(PATH, dpi=130)
