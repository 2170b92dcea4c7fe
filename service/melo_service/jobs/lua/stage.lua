-- Keep chunks for a later `create` or `finish`, after the `args.staged` before them. Safe to repeat.
local key, refusal = staged_key(args.name), storage_objection()
if refusal then
  redis.call('UNLINK', key)
  return refusal
end
if redis.call('LLEN', key) == args.staged then redis.call('RPUSH', key, unpack(ARGV, 2)) end
redis.call('EXPIRE', key, 60)
return {'ok'}
