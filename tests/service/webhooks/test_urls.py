"""The list of prefixes, tried on the parser alone: nothing here opens a connection."""

import posixpath
from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.receiver import SECRET
from melo_service.settings import StartupError, load_settings
from melo_service.webhooks.urls import MAX_URL_LENGTH, BadUrl, allowed_url, parse_prefix

BASE = "https://hooks.example/team"
PREFIXES = [parse_prefix(text) for text in (BASE, "http://[::1]:81", "http://b.example/x/")]


@pytest.mark.parametrize(
    ("text", "called"),
    [
        (BASE, BASE),
        (f"{BASE}/a/b.json?next=../%2f&x=@", f"{BASE}/a/b.json?next=../%2f&x=@"),
        ("HTTPS://Hooks.Example:443/team/", f"{BASE}/"),
        ("https://hooks.example/%74eam/caf%c3%a9", f"{BASE}/caf%C3%A9"),
        (f"{BASE}/.well-known/a..b", f"{BASE}/.well-known/a..b"),
        ("http://[0:0::1]:81?a=1", "http://[::1]:81/?a=1"),
        ("http://b.example:80/x", "http://b.example/x"),
    ],
)
def test_a_url_under_a_prefix_is_called_in_its_normal_form(text, called):
    assert str(allowed_url(text, PREFIXES)) == called


REFUSED = {
    "under none": [
        "http://hooks.example/team",
        "http://hooks.example:443/team",
        "https://hooks.example:444/team",
        "https://hooks.example.other.example/team",
        "https://otherhooks.example/team",
        "https://hooks.example/teams",
        "https://hooks.example/team;x",
        "https://hooks.example/Team",
        "https://hooks.example//team",
        "https://hooks.example?/team",
        "http://[::1]:810",
    ],
    "user name": ["https://hooks.example@other.example/team", "https://a:b@hooks.example/team"],
    "segment of dots": [
        f"{BASE}/{dots}/other"
        for dots in ("..", ".", "%2e%2E", ".%2e", "..;x", "..%20", "%EF%BC%8E%EF%BC%8E")
    ],
    "an encoded /": [
        f"{BASE}/{end}" for end in ("..%2fa", "..%5Ca", "%252e%252e", "..%00", "..%3f")
    ],
    "not UTF-8": [f"{BASE}/%c0%ae%c0%ae/other"],
    "must be percent-encoded": [
        "https://hooks.example\\@other.example/team",
        "https://other.example#@hooks.example/team",
        "https://hooks。example/team",
        *(BASE + end for end in ("/..\\a", "/a b", "\n", "?a\r\nX: y", "/%zz", "/%")),
    ],
    "does not begin": [
        "",
        "hooks.example/team",
        "//hooks.example/team",
        "ftp://hooks.example/team",
    ],
    "no valid": ["https:///team", "https://hooks%2eexample/team", "http://[1]/", "http://a:1:2/"],
    "port outside": ["https://hooks.example:0/team", "https://hooks.example:65979/team"],
    "longer than": [f"{BASE}/".ljust(MAX_URL_LENGTH + 1, "a")],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_any_other_is_refused_with_its_cause(cause):
    for text in REFUSED[cause]:
        with pytest.raises(BadUrl, match=cause):
            allowed_url(text, PREFIXES)


PIECES = [
    "/",
    "/",
    "..",
    ".",
    "%2e",
    "%2f",
    "%25",
    "2e",
    "\\",
    "@",
    ":",
    "?",
    "#",
    ";",
    "a",
    "team",
]


@settings(max_examples=400)
@given(
    st.sampled_from([BASE, f"{BASE}/", "https://hooks.example"]),
    st.lists(st.sampled_from(PIECES), max_size=6),
)
def test_another_parser_finds_an_allowed_url_under_the_prefix_too(start, pieces):
    try:
        url = allowed_url(start + "".join(pieces), PREFIXES)
    except BadUrl:
        return
    parts = urlsplit(str(url))
    resolved = posixpath.normpath(unquote(unquote(parts.path)).replace("\\", "/"))
    assert (parts.scheme, parts.netloc) == ("https", "hooks.example")
    assert resolved.split("/")[:2] == ["", "team"]
    assert allowed_url(str(url), PREFIXES) == url


@pytest.mark.parametrize(
    ("urls", "secret", "cause"),
    [
        (BASE, None, "MELO_WEBHOOK_SECRET.*openssl"),
        (BASE, "private" * 8, "MELO_WEBHOOK_SECRET"),
        (BASE, f"{SECRET},whsec_private0", "MELO_WEBHOOK_SECRET"),
        (BASE, "whsec_" + "private!" * 8, "MELO_WEBHOOK_SECRET"),
        (f"{BASE}, {BASE}?private", SECRET, "MELO_WEBHOOK_URLS.*prefix 2 has a query"),
        ("*", SECRET, "MELO_WEBHOOK_URLS.*does not begin"),
    ],
)
def test_bad_settings_stop_the_start_without_being_quoted(urls, secret, cause):
    with pytest.raises(StartupError, match=cause) as refusal:
        load_settings(webhook_urls=urls, webhook_secret=secret)
    assert "private" not in str(refusal.value)
