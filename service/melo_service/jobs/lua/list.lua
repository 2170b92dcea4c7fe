-- A page of an owner's jobs below a position, newest first. It reads at most `limit` + 1 entries
-- of each status, so a page that meets expired jobs comes out short instead of searching on.
unindex_expired(1000)

local entries = {}
for _, status in ipairs(args.status and {args.status} or STATUSES) do
  local flat = redis.call('ZREVRANGEBYSCORE', index_key(args.owner, status),
    args.before and '(' .. args.before or '+inf', '-inf', 'WITHSCORES', 'LIMIT', 0, args.limit + 1)
  for i = 1, #flat, 2 do
    table.insert(entries, {id = flat[i], position = tonumber(flat[i + 1]), status = status})
  end
end
table.sort(entries, function(first, second) return first.position > second.position end)

local jobs = {}
for i = 1, math.min(#entries, args.limit) do
  local entry, job = entries[i], {}
  local flat = redis.call('HGETALL', job_key(entry.id))
  for j = 1, #flat, 2 do job[flat[j]] = flat[j + 1] end
  if job.status ~= entry.status then
    -- It is gone, or a release without the index changed it during an upgrade.
    unindex(args.owner, entry.status, entry.id)
    reindex(entry.id, args.owner)
  end
  if job.owner == args.owner and job.status == (args.status or job.status) then
    table.insert(jobs, job)
  end
end
local last = #entries > args.limit and string.format('%.0f', entries[args.limit].position)
return cjson.encode({jobs = jobs, last = last})
