-- Record how an attempt went: `args.status` is delivered, failed, or pending for `args.delay` more.
-- Safe to repeat. A success counts even if the event has passed to another sender meanwhile.
local event = event_key(args.id)
local sender, url = unpack(redis.call('HMGET', event, 'sender', 'callback_url'))
if not url or (sender ~= args.sender and args.status ~= 'delivered') then return {'ok'} end
local origin, endpoint = receiver_of(url)
if args.status == 'pending' then
  redis.call('HDEL', event, 'sender')
  schedule_event(args.id, origin, endpoint, now + args.delay)
  return {'ok'}
end
schedule_event(args.id, origin, endpoint)
redis.call('UNLINK', event)
redis.call('HINCRBY', TOTALS, 'events:' .. args.status, 1)
if field(args.id, 'id') then redis.call('HSET', job_key(args.id), 'callback_status', args.status) end
return {'ok'}
