-- Move a job that was taken for short to the long lane, if a short one is waiting for its process.
if not holds_claim() then return {'claim_lost'} end
-- A job that came just now may be on its way to a free process.
if redis.call('ZCOUNT', QUEUED_SHORT, '-inf', now - 100) == 0 then return {'ok'} end
redis.call('HINCRBY', job_key(args.id), 'attempts', -1)
redis.call('HINCRBY', TOTALS, 'moved', 1)
return {indexed(function(id)
  redis.call('HSET', job_key(id), 'lane', 'long')
  return requeue(id)
end, args.id)}
