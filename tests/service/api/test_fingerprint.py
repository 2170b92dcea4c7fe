import pytest

from melo_service.api.fingerprint import fingerprint


def multipart(boundary, *contents):
    parts = "".join(f"--{boundary}\r\n\r\n{content}\r\n" for content in contents)
    return f"{parts}--{boundary}--\r\n".encode()


def digest(content_type, body, size=10**6):
    return fingerprint(content_type, [body[at : at + size] for at in range(0, len(body), size)])


@pytest.mark.parametrize(
    ("content_type", "boundary"),
    [
        ("multipart/form-data; boundary=----Form9z", "----Form9z"),
        ('Multipart/Form-Data; charset=utf-8; Boundary="a b;c"', "a b;c"),
        ("multipart/form-data;boundary=q; charset=utf-8", "q"),
    ],
)
def test_neither_the_boundary_nor_the_chunking_matters(content_type, boundary):
    expected = digest("multipart/form-data; boundary=first", multipart("first", "x,y", "{}"))
    body = multipart(boundary, "x,y", "{}")
    assert {digest(content_type, body, size) for size in range(1, len(body) + 1)} == {expected}


def test_the_content_and_where_it_is_divided_matter():
    bodies = [multipart("b", *parts) for parts in (["x", "y"], ["x", "z"], ["x\r\n\r\n\r\ny"])]
    assert len({digest("multipart/form-data; boundary=b", body) for body in bodies}) == 3
