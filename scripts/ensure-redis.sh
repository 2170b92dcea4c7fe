#!/bin/sh
# Installs Redis for the queue's tests, where that needs no password. It never fails:
# without Redis those tests use the bundled server, or, in CI, fail by themselves.
for name in redis-server valkey-server; do
    command -v "$name" >/dev/null && exit 0
done
if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    echo "Installing Redis for the queue's tests."
    export DEBIAN_FRONTEND=noninteractive
    apt-get update -qq && apt-get install -qq --no-install-recommends redis-server >/dev/null && {
        # The tests start servers of their own; the package's is wanted neither now nor at boot.
        invoke-rc.d --quiet redis-server stop >/dev/null 2>&1
        update-rc.d redis-server disable >/dev/null 2>&1
        exit 0
    }
fi
echo "No Redis: install redis-server 7 or later to run the queue's tests on it." >&2
