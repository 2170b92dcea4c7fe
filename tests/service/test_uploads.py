import io
import json

import httpx
import pandas as pd
import pytest

from harness.processes import ROOT
from melo_service.estimation import prepare
from melo_service.limits import Limits
from melo_service.problems import Problem
from melo_service.uploads import prepare_with_file, read_form
from tests.support.service import assert_problem

SAMPLES = ROOT / "examples" / "files"
LIMITS = Limits.model_construct()
WRITERS = {
    "csv": lambda frame, file: frame.to_csv(file, index=False),
    "continental": lambda frame, file: frame.to_csv(
        file, sep=";", decimal=",", encoding="cp1252", date_format="%d.%m.%Y"
    ),
    "unicode text": lambda frame, file: frame.to_csv(
        file, sep="\t", encoding="utf-16", date_format="%m/%d/%y", index=False
    ),
    "xlsx": lambda frame, file: frame.to_excel(file, startrow=2),
    "parquet": lambda frame, file: frame.to_parquet(file),
    "stata": lambda frame, file: frame.to_stata(file, write_index=False, version=118),
}


def prepare_upload(content_type, body, limits):
    form = read_form(content_type, body)
    return prepare_with_file(form["request"], form["file"], limits)


def form(**fields):
    request = httpx.Request("POST", "http://localhost", files=fields)
    return request.headers["content-type"], request.read()


def sample(name):
    """Its request, its table, and the result of sending both as JSON."""
    request = (SAMPLES / f"{name}.json").read_bytes()
    frame = pd.read_csv(SAMPLES / f"{name}.csv")
    whole = json.loads(request) | {"data": frame.to_dict("list")}
    result = json.loads(prepare(json.dumps(whole).encode(), LIMITS).run())
    if "date" in frame:
        frame["date"] = pd.to_datetime(frame["date"])
    return request, frame, result


def saved(frame, way):
    file = io.BytesIO()
    WRITERS[way](frame, file)
    return file.getvalue()


@pytest.mark.parametrize("name", ["maize", "loans", "prices"])
@pytest.mark.parametrize("way", WRITERS)
def test_a_file_gives_the_result_of_its_data_as_json(name, way):
    request, frame, expected = sample(name)
    upload = form(file=("misleading.txt", saved(frame, way)), request=(None, request))
    assert json.loads(prepare_upload(*upload, LIMITS).run()) == expected


def test_a_file_arrives_byte_for_byte():
    content = b"\r\n--\r\n" + bytes(range(256)) + b"\r\n--"
    assert read_form(*form(request=b"{}", file=content)) == {"file": content, "request": b"{}"}


TYPE, BODY = form(file=b"x,y\n1,2\n", request=b"{}")


@pytest.mark.parametrize(
    ("upload", "status", "words"),
    [
        (("application/json", b"{}"), 415, "multipart/form-data"),
        (("", b""), 415, "multipart/form-data"),
        (("multipart/form-data", BODY), 422, "no boundary"),
        (("multipart/form-data; boundary=other", BODY), 422, "stated boundary"),
        ((TYPE, BODY[:-20]), 422, "cut short"),
        ((TYPE, BODY.replace(b'"request"', b'"file"')), 422, "twice"),
        (form(file=b"x"), 422, "no field `request`"),
        (form(request=b"{}"), 422, "no field `file`"),
        (form(file=b"x", request=b"{}", sheet=b"2"), 422, "'sheet'"),
        (form(file=b"x", request=b"{"), 422, "not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_form_is_refused(upload, status, words):
    with pytest.raises(Problem) as caught:
        prepare_upload(*upload, LIMITS)
    assert caught.value.status == status
    assert words in caught.value.detail


@pytest.mark.parametrize("way", ["xlsx", "parquet", "stata"])
def test_each_reader_works_in_the_service(service, way):
    request, frame, expected = sample("maize")
    files = {"file": saved(frame, way), "request": request}
    job = service.client.post("/estimate/upload", files=files).json()
    assert service.result(job["id"]) == expected


def test_the_reading_option_that_a_refusal_names_settles_it(service):
    request, frame, expected = sample("maize")
    file = saved(frame, "csv") + b"Total,3360,167507.8\n"
    refused = service.client.post("/estimate/upload", files={"file": file, "request": request})
    assert "reading.totals_row" in assert_problem(refused, 422, "ambiguous_totals")

    settled = json.dumps(json.loads(request) | {"reading": {"totals_row": "drop"}})
    job = service.client.post("/estimate/upload", files={"file": file}, data={"request": settled})
    assert service.result(job.json()["id"]) == expected
