"""A comparison as tables for a paper."""

from collections.abc import Iterable

from ._sections import Section

_ESCAPES = str.maketrans(
    {
        **{letter: "\\" + letter for letter in "&%$#_{}"},
        **{letter: f"${letter}$" for letter in "<>|"},
        # A preceding \\ would take these characters for its own arguments.
        **{letter: f"{{{letter}}}" for letter in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "−": "$-$",
        "²": "$^2$",
        "°": r"$^\circ$",
        "\n": " ",
        "\r": " ",
    }
)


def render_latex(sections: Iterable[Section]) -> str:
    return "\n".join(map(_tabular, sections))


def _tabular(section: Section) -> str:
    """One section's table. The scores are stacked, since side by side they are too wide."""
    gain = f"Gain over {section.baseline} (%)"
    head = [section.title or "Method", "Mean", gain, "95% interval"]
    lines = [r"\begin{tabular}{lrrrr}", r"\toprule", _row([*map(_text, head), "$p$"])]
    for score in section.scores:
        heading = rf"\multicolumn{{5}}{{l}}{{\emph{{{_text(section.heading(score))}}}}}"
        lines += [r"\midrule", _row([heading])]
        for method, cells in section.cells(score).items():
            name, mean, *rest = map(_text, (method, *cells))
            mean = rf"\textbf{{{mean}}}" if method in section.best(score) else mean
            lines.append(_row([name, mean, *rest]))
    extent = f"{section.n_cases:,} cases, {section.n_values:,} values"
    lines += [r"\bottomrule", _row([rf"\multicolumn{{5}}{{l}}{{\footnotesize {extent}}}"])]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _text(words: object) -> str:
    return str(words).translate(_ESCAPES)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
