-- The state of the whole queue, for readiness and the metrics.
local totals, flat = {}, redis.call('HGETALL', TOTALS)
for i = 1, #flat, 2 do totals[flat[i]] = tonumber(flat[i + 1]) end
local memory_bytes, memory_limit_bytes = memory()
return cjson.encode({
  queued = redis.call('ZCARD', QUEUED),
  running = redis.call('ZCARD', RUNNING),
  workers = redis.call('ZCOUNT', WORKERS, now, '+inf'),
  duration_bounds = DURATION_BOUNDS,
  totals = totals,
  memory_bytes = memory_bytes,
  memory_limit_bytes = memory_limit_bytes,
})
