import numpy as np
import pytest

from melo_engine import estimate_production
from melo_service.models.production.picture import production_picture
from melo_service.report.page import render_report
from tests.service.report import jobs


@pytest.mark.parametrize(("curve", "power"), [("quadratic_plateau", 2), ("linear_plateau", 1)])
def test_the_drawn_plateau_is_the_one_behind_the_data(curve, power):
    def truth(x):
        return 12 - 5 * np.maximum(1 - x / 150, 0) ** power

    x, control = np.tile(np.linspace(20, 280, 14), 2), np.repeat([-1.0, 1.0], 14)
    data = {"x": x, "c": control + 5, "y": truth(x) + control + 1e-3 * np.cos(np.arange(28) ** 2)}
    result = estimate_production(
        data, output="y", input="x", output_price=1, input_price=0.01, controls=["c"], curve=curve
    )
    picture = production_picture(result)
    assert picture.x_name == "x"
    assert list(map(picture.function, x)) == pytest.approx(truth(x), abs=0.01)
    assert result.diagnostics.baseline_output == pytest.approx(truth(0), abs=0.01)


def test_the_page_names_the_curve_and_its_knee():
    page = render_report(jobs.example("nitrogen_plateau"))
    assert "This quadratic plateau is flat beyond 158.7" in page
    assert "Output on the plateau" in page
