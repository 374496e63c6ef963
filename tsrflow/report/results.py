"""Write docs/results.md and docs/results/ from the records in metrics/reference/."""

from pathlib import Path

from scipy.stats import ttest_ind

from tsrflow.core.io.storage import read_json, write_text
from tsrflow.report.page import environment
from tsrflow.report.published import SCORES

_FURTHER = {
    "details": ("Scores in detail", "intervals, each seed, where points are lost, fog and blur"),
    "claims": ("The papers' claims", "whether each idea helps, by experiment"),
    "speed": ("Speed", "against YOLO11n and PyTorch; video; the pipeline"),
    "operations": ("Promotion, storage and grouping", "sixty nights; finding copies and tracks"),
}


def verdict(row: dict, rival: dict) -> str:
    """Whether one variant's validation accuracy differs from another's by more than seeds do."""
    ours, theirs = (variant["scores"]["validation_accuracy"] for variant in (row, rival))
    change = ours["mean"] - theirs["mean"]
    is_clear = ttest_ind(ours["values"], theirs["values"], equal_var=False).pvalue < 0.05
    word = ("higher" if change > 0 else "lower") if is_clear else "no clear effect"
    return f"{word} ({100 * change:+z.2f})"


def write_results(reference: Path, page: Path) -> list[Path]:
    """The page, and in a folder of its name those further pages that have a table."""

    def records(folder: Path) -> dict[str, dict]:
        return {path.stem: read_json(path) for path in sorted(folder.glob("*.json"))}

    facts = {kind: records(reference / kind) for kind in ("claims", "folds", "benchmarks")}
    facts["runs"] = records(reference)

    def render(name: str, **more: object) -> str:
        template = environment(is_html=False).get_template(f"documents/{name}.md.jinja")
        return template.render(verdict=verdict, papers=SCORES, **facts, **more)

    texts = {name: text for name in _FURTHER if "|---|" in (text := render(name))}
    pages = {page: render("results", more={name: _FURTHER[name] for name in texts})}
    pages |= {page.with_suffix("") / f"{name}.md": text for name, text in texts.items()}
    for path, text in pages.items():
        write_text(path, text)
    return list(pages)
