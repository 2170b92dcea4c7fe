"""Send a MELO service a history and an account, and print the long-only trades that it gives.

Given today's prices, it also prints the orders for a broker.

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
PROFILE = "chosen"
WARNED = 3


def named_number(text: str) -> tuple[str, float]:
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
    by_asset: dict[str, Any] = {"type": named_number, "action": "append", "default": []}
    add("--hold", **by_asset, metavar="ASSET=VALUE", help="a holding, in money")
    add("--shares", **by_asset, metavar="ASSET=QUANTITY", help="a holding, in place of --hold")
    add("--quote", **by_asset, metavar="ASSET=PRICE", help="today's price; every asset needs one")
    add("--lot-size", type=float, default=1.0, help="orders are multiples of so many shares")
    add("--min-trade", type=float, default=0.0, help="the least money in an order")
    add("--target-volatility", type=float, help="a year, as a fraction; by default MELO's")
    add("--lock", action="append", default=[], metavar="ASSET", help="never trade it")
    add("--reserve", type=float, default=0.0, help="cash that stays uninvested")
    add("--cash", type=float, default=0.0, help="to invest besides what is held")
    add("--cost", type=float, help="of a trade, as a fraction: 0.002 is 20 basis points")
    add("--max-turnover", type=float, help="as a fraction of the account's value")
    add("--accept", action="append", default=[], metavar="CODE", help="trade even if critical")
    arguments = parser.parse_args()
    if arguments.hold and arguments.shares:
        parser.error("give --hold or --shares, not both")
    if not arguments.quote and (arguments.shares or arguments.min_trade or arguments.lot_size != 1):
        parser.error("--shares, --lot-size and --min-trade need a --quote for every asset")
    if not (arguments.shares or arguments.cash + sum(value for _, value in arguments.hold) > 0):
        parser.error("there is nothing to invest: give --cash, --hold or --shares")
    return arguments


def build_account(arguments: argparse.Namespace) -> dict[str, Any]:
    held: dict[str, float] = {}
    for asset, amount in arguments.hold + arguments.shares:
        held[asset] = held.get(asset, 0.0) + amount
    return {
        "shares" if arguments.shares else "holdings": held,
        "cash": arguments.cash,
        "cash_reserve": arguments.reserve,
        "locked": arguments.lock,
        "profile": None if arguments.target_volatility is None else PROFILE,
    }


def build_request(arguments: argparse.Namespace) -> dict[str, Any]:
    request: dict[str, Any]
    if arguments.history:
        with arguments.history.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            request = {"data": list(reader), "date_column": (reader.fieldnames or [""])[0]}
    else:
        request = json.loads(INDUSTRIES.read_text(encoding="utf-8"))
    if arguments.risk_free is not None:
        request["risk_free_per_period"] = arguments.risk_free
    if arguments.target_volatility is not None:
        request["profiles"] = {PROFILE: {"target_volatility": arguments.target_volatility}}
    if arguments.quote:
        request["orders"] = {
            "prices": dict(arguments.quote),
            "lot_size": arguments.lot_size,
            "min_trade": arguments.min_trade,
        }
    return {
        **request,
        "model": "portfolio",
        "data_kind": "prices" if arguments.prices else "returns",
        "periods_per_year": arguments.periods_per_year,
        "bounds": {"lower": 0},
        "accounts": [build_account(arguments)],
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


def print_trades(request: dict[str, Any], result: dict[str, Any]) -> None:
    account, trades = request["accounts"][0], result["accounts"][0]["trades"]
    held = account.get("holdings") or {
        asset: quantity * request["orders"]["prices"][asset]
        for asset, quantity in account.get("shares", {}).items()
    }
    print(f"{'asset':<10}{'weight':>8}{'std. error':>12}{'held':>14}{'trade':>14}")
    for entry in result["estimates"]:
        asset, weight, error = entry["name"], entry["estimate"], f"{entry['std_error']:.4f}"
        if account["profile"]:
            # The standard errors are those of MELO's own weights.
            weight, error = result["profiles"][PROFILE]["weights"][asset], "-"
        now = held.get(asset, 0.0)
        print(f"{asset:<10}{weight:8.4f}{error:>12}{now:14.2f}{trades[asset]:+14.2f}")


def print_orders(account: dict[str, Any]) -> None:
    print()
    for order in account["orders"]:
        print("{side:<5}{quantity:>10.12g} {asset:<10}{notional:14.2f}".format_map(order))
    print(f"Cost {account['cost']:.2f}, cash after {account['cash_after']:.2f}.")
    if account["binding"]:
        print(f"Held back by {', '.join(account['binding'])}.")


def main() -> int:
    arguments = parse_arguments()
    request = build_request(arguments)
    result = estimate(arguments.url, request)
    for warning in result["warnings"] + result["accounts"][0]["warnings"]:
        print("Warning ({code}, {severity}): {message}".format_map(warning), file=sys.stderr)
    critical = {each["code"] for each in result["warnings"] if each["severity"] == "critical"}
    if critical - set(arguments.accept):
        print(
            "No trades. To trade despite a critical warning, pass --accept CODE.", file=sys.stderr
        )
        return WARNED

    print_trades(request, result)
    if arguments.quote:
        print_orders(result["accounts"][0])
    return 0


if __name__ == "__main__":
    sys.exit(main())
