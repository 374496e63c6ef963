from tsrflow.datasets.listing import Findings


def test_a_finding_counts_every_case_and_names_each_file_once():
    findings = Findings()
    findings.add("repeated_rows", "a.csv", "a.csv", "b.csv")
    findings.add("grey_images", *"cdefg")
    findings.add("missing_images")
    assert [finding.message for finding in findings.summary()] == [
        "images with no colour (5): c, d, e, ...",
        "rows left out because they repeat an earlier one (3): a.csv, b.csv",
    ]


def test_oddities_that_change_nothing_are_kept_but_not_notable():
    findings = Findings()
    findings.add("crlf_line_ends", "gt.txt")
    assert findings.summary() and not findings.notable()
