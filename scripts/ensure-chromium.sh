#!/bin/sh
# Installs Chromium for the browser tests, where that needs no password. It never fails:
# without a browser those tests skip, or, in CI, fail by themselves.
for name in chromium chromium-browser google-chrome "${CHROMIUM:-chromium}"; do
    command -v "$name" >/dev/null && exit 0
done
if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    echo "Installing Chromium for the browser tests."
    export DEBIAN_FRONTEND=noninteractive
    apt-get update -qq && apt-get install -qq --no-install-recommends chromium >/dev/null && exit 0
fi
echo "No Chromium: install it, or set CHROMIUM to its path, to run the browser tests." >&2
