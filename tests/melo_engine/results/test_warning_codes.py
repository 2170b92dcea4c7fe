from melo_engine import ResultWarning


def test_a_warning_has_its_codes_severity_unless_it_is_given_one():
    assert ResultWarning("rows_dropped", "").severity == "info"
    assert ResultWarning("rows_dropped", "", "caution").severity == "caution"
    assert ResultWarning("from_a_later_release", "").severity == "critical"
