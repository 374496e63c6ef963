"""Write docs/results.md and docs/results/ from the records in metrics/reference/.

The pages' templates are in documents/. `tsrflow record --pages` renders them.
"""

from pathlib import Path

from scipy.stats import ttest_ind

from tsrflow.core.io.storage import read_json, write_text
from tsrflow.report.page import environment
from tsrflow.report.published import SCORES

# The pages that the main page links to: each one's title, and what it holds.
_FURTHER_PAGES = {
    "details": (
        "Scores in detail",
        "confidence intervals, the score of each seed, where points are lost, and robustness",
    ),
    "claims": ("The papers' claims", "experiments on whether each paper's idea helps"),
    "speed": ("Speed", "comparisons with YOLO11n and PyTorch, video, and the pipeline's own time"),
    "operations": (
        "Promotion, storage and grouping",
        "how often promotion errs, how the disk fills, and how many copies and tracks are found",
    ),
}
_SIGNIFICANCE = 0.05


def write_results(reference: Path, page: Path) -> list[Path]:
    """Render the results.

    Args:
        reference: The folder of records.
        page: The main page to write. The further pages go into a folder of the same name, and
            one for which there are no records is left out.

    Returns:
        The paths that were written.
    """
    templates = environment(is_html=False)
    context = {
        "runs": _read_records(reference),
        "claims": _read_records(reference / "claims"),
        "folds": _read_records(reference / "folds"),
        "benchmarks": _read_records(reference / "benchmarks"),
        "papers": SCORES,
        "verdict": verdict,
    }

    def render(name: str, **extra: object) -> str:
        return templates.get_template(f"documents/{name}.md.jinja").render(**context, **extra)

    further_texts = {}
    linked = {}
    for name, description in _FURTHER_PAGES.items():
        text = render(name)
        if "|---|" in text:  # it has a table
            further_texts[page.with_suffix("") / f"{name}.md"] = text
            linked[name] = description
    texts = {page: render("results", further_pages=linked), **further_texts}
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)


def _read_records(folder: Path) -> dict[str, dict]:
    return {path.stem: read_json(path) for path in sorted(folder.glob("*.json"))}


def verdict(variant: dict, baseline: dict) -> str:
    """Say whether a variant's validation accuracy differs from the baseline's by more than noise.

    The test is Welch's t-test over the seeds.
    """
    accuracy = variant["scores"]["validation_accuracy"]
    baseline_accuracy = baseline["scores"]["validation_accuracy"]
    change = accuracy["mean"] - baseline_accuracy["mean"]
    p_value = ttest_ind(accuracy["values"], baseline_accuracy["values"], equal_var=False).pvalue
    effect = "no clear effect"
    if p_value < _SIGNIFICANCE:
        effect = "higher" if change > 0 else "lower"
    return f"{effect} ({100 * change:+z.2f})"
