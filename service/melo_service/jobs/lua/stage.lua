-- Keep a chunk for a later `create` or `finish`. Safe to repeat.
local key = staged_key(args.name)
if not has_room(args.remaining_bytes, args.is_result and RESULT_SHARE or INPUT_SHARE) then
  redis.call('UNLINK', key)
  return {'storage_full'}
end
if redis.call('LLEN', key) == args.index then redis.call('RPUSH', key, ARGV[2]) end
redis.call('EXPIRE', key, 60)
return {'ok'}
