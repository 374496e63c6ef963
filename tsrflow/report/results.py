"""Write docs/results.md and docs/results/ from the records in metrics/reference/.

The pages' templates are in documents/. `tsrflow record --pages` renders them.
"""

from collections import defaultdict
from pathlib import Path

from scipy.stats import ttest_ind

from tsrflow.core.io.ownership import Author, Manifest
from tsrflow.core.io.storage import read_json
from tsrflow.core.process.progress import note
from tsrflow.report.page import environment
from tsrflow.report.published import SCORES

# The pages that the main page links to: each one's title, and what it holds.
_FURTHER_PAGES = {
    "details": (
        "Scores in detail",
        "confidence intervals, the score of each seed, where points are lost, and robustness",
    ),
    "claims": ("The papers' claims", "experiments on whether each paper's idea helps"),
    "speed": ("Speed", "comparisons with YOLO26n and PyTorch, video, and the pipeline's own time"),
    "operations": (
        "Promotion, storage and grouping",
        "how often promotion and the batch gate err, how the disk fills, how many copies and "
        "tracks are found, and what a round of review gains",
    ),
}
_SIGNIFICANCE = 0.05
# What every release has written on each page. It shows a page that no manifest lists to be ours.
_SIGNATURES = {
    "results": "`tsrflow record` writes th",
    "details": "An interval ",
    "claims": "`python -m benchmarks.claims` runs",
    "speed": "`metrics/reference/benchmarks/`",
    "operations": "`metrics/reference/benchmarks/`",
}


def write_results(
    reference: Path, page: Path, *, overwrite: bool = False, backups: Path | None = None
) -> list[Path]:
    """Render the results. A page that is the user's stays, and the new one is put beside it.

    Args:
        reference: The folder of records.
        page: The main page to write. The further pages go into a folder of the same name, and
            one for which there are no records is left out.
        overwrite: Whether to replace even the user's pages.
        backups: Where to copy an earlier release's page before it is replaced.

    Returns:
        The paths that were written.
    """
    templates = environment(is_html=False)
    runs = _read_records(reference)
    context = {
        "runs": runs,
        "models_by_commit": _models_by_commit(runs),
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
    manifest = Manifest(page.parent, _recognise_page, overwrite=overwrite, backups=backups)
    written = []
    for path, text in texts.items():
        place = manifest.write_text(path, text)
        if place != path:
            note(
                f"Kept {path}, as tsrflow did not write it or it has been edited. The new page is "
                f"beside it as {place.name}. Give --overwrite to replace it instead."
            )
        written.append(place)
    return written


def _recognise_page(path: Path) -> Author:
    if path.stem not in _SIGNATURES:
        return Author.USER
    title = _FURTHER_PAGES[path.stem][0] if path.stem in _FURTHER_PAGES else "Results"
    text = path.read_text(encoding="utf-8", errors="replace")
    is_page = text.startswith(f"# {title}\n") and _SIGNATURES[path.stem] in text
    return Author.UNVERIFIED if is_page else Author.USER


def _read_records(folder: Path) -> dict[str, dict]:
    return {path.stem: read_json(path) for path in sorted(folder.glob("*.json"))}


def _models_by_commit(runs: dict[str, dict]) -> list[tuple[str, list[str]]]:
    """Return each commit with the models that it scored, starting with the one that scored most."""
    models = defaultdict(list)
    for name, run in runs.items():
        models[run["commit"]].append(name)
    return sorted(models.items(), key=lambda item: len(item[1]), reverse=True)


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
