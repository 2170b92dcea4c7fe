if not holds_claim() then return {'claim_lost'} end
redis.call('HSET', job_key(args.id), 'progress', args.progress)
redis.call('ZADD', RUNNING, now + args.lease, args.id)
return {'ok'}
