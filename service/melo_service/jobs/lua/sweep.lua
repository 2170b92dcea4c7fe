-- A worker's heartbeat, and the repair of what crashes left behind.
-- Returns the jobs to publish again, and the id and new status of each lapsed one.
redis.call('ZREMRANGEBYSCORE', WORKERS, '-inf', now)
if redis.call('ZCARD', WORKERS) == 0 then
  -- No sweep for a while, so this server may have been down or frozen. Leases lapsed meanwhile
  -- through no fault of their holders, who get time to renew them.
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', RUNNING, '-inf', now + args.grace)) do
    redis.call('ZADD', RUNNING, now + args.grace, id)
  end
end
redis.call('ZADD', WORKERS, now + args.grace, args.worker)

unindex_expired(1000)

local lapsed = {}
for _, id in ipairs(redis.call('ZRANGEBYSCORE', RUNNING, '-inf', now, 'LIMIT', 0, 100)) do
  if field(id, 'status') == 'running' then
    table.insert(lapsed, {id, indexed(interrupt, id)})
  else
    redis.call('ZREM', RUNNING, id)
  end
end

-- The broker is first in, first out. If it holds fewer messages than there are waiting jobs, the
-- jobs published longest ago are those without one. So a long queue is never published twice.
local missing = redis.call('ZCARD', QUEUED)
for _, queue in ipairs(args.queues) do missing = missing - redis.call('LLEN', queue) end
missing = math.min(math.max(missing, redis.call('ZCOUNT', QUEUED, 0, 0)), 200)
local unpublished = redis.call('ZRANGEBYSCORE', QUEUED, '-inf', now - args.grace, 'LIMIT', 0, missing)
for _, id in ipairs(unpublished) do redis.call('ZADD', QUEUED, now, id) end
return {unpublished, lapsed}
