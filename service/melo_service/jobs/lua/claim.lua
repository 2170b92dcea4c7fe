-- Only one claim succeeds, however many messages name the job. Safe to repeat.
local job = job_key(args.id)
if field(args.id, 'status') == 'queued' then
  if field(args.id, 'attempts') == '0' then count_duration('wait', now - field(args.id, 'created_at')) end
  redis.call('HSET', job, 'status', 'running', 'claim', args.claim, 'started_at', now)
  redis.call('HINCRBY', job, 'attempts', 1)
  redis.call('ZREM', QUEUED, args.id)
  reindex(args.id, field(args.id, 'owner'))
elseif not holds_claim() then
  if not field(args.id, 'id') then redis.call('ZREM', QUEUED, args.id) end
  return {'claim_lost'}
end
redis.call('ZADD', RUNNING, now + args.lease, args.id)
return {'job', redis.call('HGETALL', job), redis.call('LINDEX', input_key(args.id), 0) or ''}
