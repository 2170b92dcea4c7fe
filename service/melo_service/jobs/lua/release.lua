-- Give a job back. An orderly shutdown is not held against it.
if not holds_claim() then return {'claim_lost'} end
if not args.counts then redis.call('HINCRBY', job_key(args.id), 'attempts', -1) end
return {indexed(interrupt, args.id)}
