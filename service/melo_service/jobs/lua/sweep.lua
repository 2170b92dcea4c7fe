-- A worker's heartbeat, and the repair of what crashes left behind.
-- Returns the jobs that are back in the queue, how many more messages each lane lacks, and the id
-- and new status of each job whose lease lapsed.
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

-- Any message of a lane starts any of its jobs, so there must be as many messages as waiting jobs.
local short = redis.call('ZCARD', QUEUED_SHORT)
local missing = {short = short, long = redis.call('ZCARD', QUEUED) - short}
for lane, queues in pairs(args.queues) do
  for _, queue in ipairs(queues) do missing[lane] = missing[lane] - redis.call('LLEN', queue) end
end
local requeued = {}
for _, id in ipairs(redis.call('ZRANGEBYSCORE', QUEUED, 0, 0, 'LIMIT', 0, args.most)) do
  local lane = lane_of(id)
  missing[lane] = missing[lane] - 1
  table.insert(requeued, {id, lane})
  redis.call('ZADD', QUEUED, now, id)
end
if missing.long > 0 then
  -- The lost messages may be the ones that named an earlier release's jobs.
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', QUEUED, '(0', '+inf', 'LIMIT', 0, args.most)) do
    redis.call('ZADD', QUEUED, now, id)
    join_line(id)
  end
end
return cjson.encode({requeued = requeued, missing = missing, lapsed = lapsed})
