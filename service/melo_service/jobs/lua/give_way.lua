-- Move a job that was taken for short to the long lane, if a short one is waiting for its process.
if not holds_claim() then return {'claim_lost'} end
-- A job that came just now may be on its way to a free process.
if redis.call('ZCOUNT', QUEUED_SHORT, '-inf', now - 100) == 0 then return {'ok'} end

-- The owner's jobs that resemble this one may prove long too, so its other short jobs go first.
local POSTPONED_MICROSECONDS = 60e6
local owner, model, estimate = unpack(redis.call('HMGET', job_key(args.id), 'owner', 'model', 'estimate'))
local line = line_key('short', owner)
for _, id in ipairs(first_of(line, 200)) do
  local its_model, its_estimate = unpack(redis.call('HMGET', job_key(id), 'model', 'estimate'))
  if its_model == model and math.abs(math.log(its_estimate / estimate)) <= math.log(2) then
    redis.call('ZADD', line, string.format('%.0f', field(id, 'position') + POSTPONED_MICROSECONDS), id)
  end
end

redis.call('HINCRBY', job_key(args.id), 'attempts', -1)
return {indexed(function(id)
  redis.call('HSET', job_key(id), 'lane', 'long')
  return requeue(id)
end, args.id)}
