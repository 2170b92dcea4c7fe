-- Part of a chunk of a plain result. Formats 1 and 2 stored chunks of 4 MiB.
local chunk = redis.call('LINDEX', result_key(args.id), args.index)
return chunk and {string.sub(chunk, args.start + 1, args.start + args.size), #chunk}
