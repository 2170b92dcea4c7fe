-- Start the job of `args.lane` whose turn it is, whichever job the message names. Safe to repeat.
local running_ids, id = redis.call('ZRANGEBYSCORE', RUNNING, '-inf', '+inf')
for _, running_id in ipairs(running_ids) do
  if field(running_id, 'claim') == args.claim then id = running_id end
end
if not id then
  join_line(args.named)
  local owner
  id, owner = next_job(args.lane, running_ids)
  if not id then return {'claim_lost'} end
  if not field(id, 'started_at') then count_duration('wait', now - field(id, 'created_at')) end
  redis.call('HSET', job_key(id), 'status', 'running', 'claim', args.claim, 'started_at', now)
  redis.call('HINCRBY', job_key(id), 'attempts', 1)
  go_to_back(owner, args.lane)
  reindex(id, owner)
end
redis.call('ZADD', RUNNING, now + args.lease, id)
return {'job', redis.call('HGETALL', job_key(id)), redis.call('LINDEX', input_key(id), 0) or ''}
