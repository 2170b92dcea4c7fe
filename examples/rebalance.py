"""Send a MELO service a history and an account, and print the long-only trades that it gives.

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
    Path(__file__).resolve().parents[1]
    / "service/melo_service/models/portfolio/examples/industries.json"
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
    add("--cost", type=float, help="of a trade, as a fraction: 0.002 is 20 basis points")
    add("--max-turnover", type=float, help="as a fraction of the account's value")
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
    held: dict[str, float] = {}
    for asset, value in arguments.hold:
        held[asset] = held.get(asset, 0.0) + value
    return {
        **request,
        **rate,
        "model": "portfolio",
        "data_kind": "prices" if arguments.prices else "returns",
        "periods_per_year": arguments.periods_per_year,
        "bounds": {"lower": 0},
        "accounts": [{"holdings": held, "cash": arguments.cash}],
        "trading": {"cost": arguments.cost, "max_turnover": arguments.max_turnover},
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
    request = build_request(arguments)
    result = estimate(arguments.url, request)
    for warning in result["warnings"]:
        print("Warning ({code}, {severity}): {message}".format_map(warning), file=sys.stderr)
    critical = {each["code"] for each in result["warnings"] if each["severity"] == "critical"}
    if critical - set(arguments.accept):
        print(
            "No trades. To trade despite a critical warning, pass --accept CODE.", file=sys.stderr
        )
        return WARNED

    held, trades = request["accounts"][0]["holdings"], result["accounts"][0]["trades"]
    print(f"{'asset':<10}{'weight':>8}{'std. error':>12}{'held':>14}{'trade':>14}")
    for entry in result["estimates"]:
        asset, weight, error = entry["name"], entry["estimate"], entry["std_error"]
        now = held.get(asset, 0.0)
        print(f"{asset:<10}{weight:8.4f}{error:12.4f}{now:14.2f}{trades[asset]:+14.2f}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
