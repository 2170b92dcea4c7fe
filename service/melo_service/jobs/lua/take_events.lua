-- Lease the events that are due to `args.sender`, as many as it has room for.
-- `args.sending` counts what it is sending now, by origin and by endpoint.
for _, id in ipairs(args.renew) do
  local sender, url = unpack(redis.call('HMGET', event_key(id), 'sender', 'callback_url'))
  if sender == args.sender then
    local origin, endpoint = receiver_of(url)
    schedule_event(id, origin, endpoint, now + args.lease)
  end
end

local function due(key, most)
  return redis.call('ZRANGEBYSCORE', key, '-inf', now, 'LIMIT', 0, math.max(most, 0))
end

local taken = {}

local function take(id, origin, endpoint)
  if not redis.call('HGET', event_key(id), 'id') then return schedule_event(id, origin, endpoint) end
  local attempt = redis.call('HINCRBY', event_key(id), 'attempt', 1)
  redis.call('HSET', event_key(id), 'sender', args.sender)
  if field(id, 'id') then redis.call('HSET', job_key(id), 'callback_attempts', attempt) end
  schedule_event(id, origin, endpoint, now + args.lease)
  table.insert(taken, {origin, endpoint, redis.call('HGETALL', event_key(id))})
end

for _, origin in ipairs(redis.call('ZRANGEBYSCORE', EVENTS, '-inf', now)) do
  local endpoints, room = EVENTS .. ':' .. origin, args.per_origin - (args.sending[origin] or 0)
  -- The endpoints that are full come first, and must not hide the others.
  local most_full = math.ceil(args.per_origin / args.per_endpoint)
  for _, endpoint in ipairs(due(endpoints, room + most_full)) do
    local most = math.min(room, args.per_endpoint - (args.sending[endpoint] or 0))
    for _, id in ipairs(due(endpoints .. ':' .. endpoint, most)) do
      take(id, origin, endpoint)
      room = room - 1
    end
  end
end
return taken
