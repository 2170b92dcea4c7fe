local replies = {}
for place, wanted in ipairs(args.jobs) do
  local id, owner = unpack(wanted)
  replies[place] = field(id, 'owner') == owner and found(id) or {'job_not_found'}
end
return replies
