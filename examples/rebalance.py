"""Ask a MELO service for long-only weights, and print the trades that reach them.

By default the history is five years of six US industries' monthly returns, from Kenneth French's
data library. Needs only the standard library.
"""

import argparse
import csv
import json
import os
import sys
import urllib.error
import urllib.request
from pathlib import Path
from typing import Any

INDUSTRIES = (
    Path(__file__).resolve().parents[1] / "service/models/portfolio/examples/industries.json"
)
WARNED = 3


def holding(text: str) -> tuple[str, float]:
    asset, _, amount = text.rpartition("=")
    if not asset:
        raise ValueError(text)
    return asset, float(amount)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--url", default="http://127.0.0.1:8000")
    add("--history", type=Path, help="a CSV file: dates, then a column for each asset")
    add("--prices", action="store_true", help="the history holds prices, not returns")
    add("--risk-free", type=float, help="the rate per period, as a fraction")
    add("--periods-per-year", type=float, default=12)
    add("--hold", type=holding, action="append", default=[], metavar="ASSET=VALUE")
    add("--cash", type=float, default=0.0, help="to invest besides what is held")
    add("--accept", action="append", default=[], metavar="CODE", help="trade even if critical")
    arguments = parser.parse_args()
    if not arguments.cash + sum(value for _, value in arguments.hold) > 0:
        parser.error("there is nothing to invest: give --cash or --hold")
    return arguments


def build_request(arguments: argparse.Namespace) -> dict[str, Any]:
    if arguments.history:
        with arguments.history.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            request = {"data": list(reader), "date_column": (reader.fieldnames or [""])[0]}
    else:
        request = json.loads(INDUSTRIES.read_text(encoding="utf-8"))
    rate = {} if arguments.risk_free is None else {"risk_free_per_period": arguments.risk_free}
    return {
        **request,
        **rate,
        "model": "portfolio",
        "data_kind": "prices" if arguments.prices else "returns",
        "periods_per_year": arguments.periods_per_year,
        "bounds": {"lower": 0},
    }


def estimate(url: str, request: dict[str, Any]) -> Any:
    headers = {"Content-Type": "application/json"}
    if key := os.environ.get("MELO_API_KEY"):
        headers["Authorization"] = f"Bearer {key}"
    route = f"{url.rstrip('/')}/estimate/sync"
    call = urllib.request.Request(route, json.dumps(request).encode(), headers)
    try:
        with urllib.request.urlopen(call, timeout=60) as response:
            return json.load(response)
    except OSError as error:
        if isinstance(error, urllib.error.HTTPError) and "json" in error.headers.get_content_type():
            problem = json.load(error)
            sys.exit(f"Refused ({problem['code']}): {problem['detail']}")
        sys.exit(f"No answer from {route}: {error}")


def main() -> int:
    arguments = parse_arguments()
    result = estimate(arguments.url, build_request(arguments))
    for warning in result["warnings"]:
        print("Warning ({code}, {severity}): {message}".format_map(warning), file=sys.stderr)
    critical = {each["code"] for each in result["warnings"] if each["severity"] == "critical"}
    if critical - set(arguments.accept):
        print(
            "No trades. To trade despite a critical warning, pass --accept CODE.", file=sys.stderr
        )
        return WARNED

    held: dict[str, float] = {}
    for asset, value in arguments.hold:
        held[asset] = held.get(asset, 0.0) + value
    if unknown := held.keys() - result["weights"].keys():
        sys.exit(f"The history has no asset {', '.join(sorted(unknown))}.")
    total = arguments.cash + sum(held.values())
    print(f"{'asset':<10}{'weight':>8}{'std. error':>12}{'held':>14}{'trade':>14}")
    for entry in result["estimates"]:
        asset, weight, error = entry["name"], entry["estimate"], entry["std_error"]
        now = held.get(asset, 0.0)
        print(f"{asset:<10}{weight:8.4f}{error:12.4f}{now:14.2f}{weight * total - now:+14.2f}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
